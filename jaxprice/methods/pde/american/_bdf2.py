"""The backward march on one mesh: BDF2, with the obstacle solved exactly in each step and the jumps extrapolated."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.batching import any_in_batch
from jaxprice.market import Market
from jaxprice.methods.pde.american._complementarity import Tridiagonal, next_guess, solve_nonnegative
from jaxprice.methods.pde.american._generator import JumpMean, Stencil
from jaxprice.methods.pde.american._read import region
from jaxprice.methods.pde.american._steps import Step
from jaxprice.methods.pde.american._terms import Terms
from jaxprice.models import OneFactorModel


class State(NamedTuple):
    values: Array
    change: Array  # over the last step
    contact: Array  # where exercise is optimal
    guess: Array  # the same after the next step


def march(
    terms: Terms,
    model: OneFactorModel,
    market: Market,
    steps: Step,
    jump_mean: JumpMean | None,
    longest: Array,
    slack: Array,
) -> tuple[State, Array]:
    """Today's state, and the ends of the exercise region just before and just after each step.

    `longest` is the longest step of the coarsest march, and `slack` the gain below which exercise is not worth finding.
    """
    option, mesh, jumps = terms.option, terms.mesh, model.jumps
    stencil, spots = Stencil.on(mesh), mesh.spots
    dated = market.dividends is not None or option.monitoring_times is not None
    slack = jax.lax.stop_gradient(slack * (option.scale(mesh.origin) + jnp.abs(terms.obstacle)))
    held = terms.walls & terms.knocks_out
    # The unknown is the excess over this floor: the obstacle for the American, and the barrier's value on it.
    floor = jnp.stack([terms.obstacle, jnp.zeros_like(spots)])
    if terms.knocks_out:
        floor = jnp.where(held, terms.knocked_out(), floor)

    def cross(values: Array, step: Step) -> tuple[Array, Array]:
        crossed, margin = terms.before_date(values, step.stop, market)
        return jnp.where(step.ratio == 0, crossed, values), region(terms, margin < -slack, margin)

    def advance(state: State, step: Step) -> tuple[State, Array]:
        values, on_date = state.values, jnp.zeros(2)
        if dated:
            values, on_date = jax.lax.cond(
                any_in_batch(step.ratio == 0), cross, lambda v, _: (v, on_date), values, step
            )
        rate, dividend_yield = market.rates_at(step.time + step.length / 2)
        ratio, drift = step.ratio, rate - dividend_yield
        lead = (1 + 2 * ratio) / (1 + ratio)
        own, load = lead + step.length * rate, lead * values + ratio**2 / (1 + ratio) * state.change
        if jumps is not None and jump_mean is not None:
            # Extrapolating the whole jump term is the more accurate, and is stable for up to half a jump a step.
            implicit = jax.lax.stop_gradient(jnp.maximum(jumps.intensity - 0.5 / longest, 0.0))
            ahead = values + ratio * state.change
            landed = terms.landed(ahead)
            moved = landed - ahead + jump_mean(landed.reshape(-1, spots.size)).reshape(values.shape)
            own, load = own + step.length * implicit, load + step.length * (jumps.intensity * moved + implicit * ahead)
            drift -= jumps.compensator()
        diffusion = jnp.minimum(model.local_vol(spots, step.time) ** 2, 1e6) / 2
        matrix = Tridiagonal(own, *(step.length * stencil.weights(diffusion, drift, mesh.stride)))

        net = load[0] - matrix(floor)
        excess, contact = solve_nonnegative(matrix, net[0], held, state.guess, slack)
        layers = [floor + jnp.stack([excess, matrix.solve(net[1], held)])]
        if terms.knocks_in:
            layers.append(layers[0] + matrix.solve(load[1] - matrix(layers[0]), terms.walls))
        new = jnp.stack(layers)
        guess = jnp.where(ratio == 0, contact, next_guess(contact, state.contact))
        return State(new, new - values, contact, guess), jnp.stack([on_date, region(terms, contact, excess)])

    values = terms.final
    if not dated and option.barrier is not None:
        values = terms.before_date(values, option.maturity, market)[0]
    start = State(values, jnp.zeros_like(values), jnp.zeros_like(held), jnp.zeros_like(held))
    return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), start, steps)
