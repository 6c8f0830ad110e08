"""European prices from the characteristic function."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import fast_complex
from jaxprice._core.arithmetic import epsilon, held_within
from jaxprice._core.batching import map_batch
from jaxprice._core.loops import repeat_while
from jaxprice._core.tiling import Tiling
from jaxprice.contracts import Option
from jaxprice.contracts._option import least_strike
from jaxprice.contracts._payoff_base import Leg
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Method, Resolution
from jaxprice.methods.closed_form._black import black_digital, log_ratio, peak_density, short_black
from jaxprice.methods.closed_form._method import european_legs, refuse_unless_legs
from jaxprice.methods.fourier._filon import Panels
from jaxprice.models import Model

_GAMMA_ROOM = 50  # of the hundredfold tolerance that a Greek has, twice what the panels may use


class Fourier(Method):
    """European options under any model with a `log_characteristic`. It takes no arguments.

    Lewis's (2001) integral gives the difference from a Black-Scholes price. The characteristic function is sampled
    once for each maturity, and its oscillation with the strike is integrated exactly.

    Examples:
        >>> print(f"{jp.price(call, model, market, method=jp.Fourier()):.6f}")
        10.450584
    """

    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        if option.on is not None:
            return f"a payoff on {type(option.on).__name__}"
        if not model.has_characteristic:
            return f"under {type(model).__name__}, which has no characteristic function"
        return "a barrier" if option.barrier is not None else refuse_unless_legs(option, market)

    def most_effort(self) -> int:
        return 1

    def tiling(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Tiling:
        return Tiling(((1, 1), (32, 1), (8, 16), (10, 52)), 250, 12, 1.5, (option.payoff, market), light=32)

    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        one = functools.partial(_price, resolution=resolution)
        return map_batch(one, option, model, market, chunk=512, cheap=(option.payoff, market), cheap_chunk=4096)


class _Reach(NamedTuple):
    """What the panels must cover, for one model and maturity. All are constants to differentiation."""

    variance: Array  # of the Black-Scholes model that is subtracted
    finest: Array  # the width of the narrowest feature near u = 0
    end: Array


def _log_envelope(model: Model, u: Array, time: Array, logarithm: Array) -> Array:
    """The size that the characteristic function would have at `u` if the phases of all jumps agreed."""
    if model.jumps is None:
        return logarithm.real
    transform = model.jumps.transform(1j * (u - 0.5j))
    return logarithm.real + time * model.jumps.intensity * (jnp.abs(transform) - transform.real)


def _reach(model: Model, time: Array, digits: float) -> _Reach:
    model, time = jax.lax.stop_gradient((model, time))
    probes = 4.0 ** np.arange(-1, 19 if epsilon() < 1e-10 else 12)
    u = jnp.asarray(np.append(0.0, probes))
    logarithm = fast_complex.kept(model.log_characteristic(u - 0.5j, time))
    # Matching the two functions at u = 0 makes their difference small where the integrand is largest.
    variance = jnp.maximum(-8 * logarithm[0].real, 0.0)
    deviation = jnp.sqrt(variance + epsilon() ** 1.5)
    # The range ends where the characteristic function itself has decayed, because gamma's integrand has no decaying
    # kernel. A law with an atom never decays, and then the range ends where the price's kernel is small enough.
    decay = jnp.log(1 + 0.01 * deviation * probes) - _log_envelope(model, u, time, logarithm)[1:]
    decay = jnp.where(jnp.isnan(decay), 1e9, jnp.clip(decay, epsilon(), 1e9))
    last = jnp.max(jnp.where(decay[:-1] < digits, np.arange(len(probes) - 1), 0))
    low, high = jax.lax.dynamic_slice_in_dim(jnp.log(decay), last, 2)
    share = jnp.clip((math.log(digits) - low) / jnp.maximum(high - low, 1e-3), 0.0, 1.0)
    end = jnp.maximum(probes[0] * jnp.exp(math.log(4) * (last + share)), math.sqrt(2 * digits) / deviation)
    widest = deviation if model.jumps is None else jnp.maximum(deviation, jnp.sqrt(model.jumps.moments()[1]))
    return _Reach(variance, 0.5 / widest, end)


class _Term(NamedTuple):
    """A leg's share of the price is `factor` times its integral at the log moneyness `x`."""

    leg: Leg
    x: Array
    factor: Array


class _Pass(NamedTuple):
    """The state of the refinement. Each pass covers the range in `blocks` blocks of panels, one block a step."""

    blocks: Array
    block: Array
    total: Array
    total_error: Array
    value: Array
    error: Array
    for_gap: Any = None  # the error weighted by u^2, so far and as kept; and a variance that moves with the model


def _price(option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
    time, (legs, constant) = option.maturity, european_legs(option)
    carry, discount = market.carry(time), market.discount(time)
    value = least = greatest = discount * constant
    error = epsilon() * jnp.abs(value)
    if not legs:
        return Estimate(value, error)
    resolution = resolution._replace(tol=max(resolution.tol, 10 * epsilon()))
    reach = _reach(model, time, _digits(resolution))
    deviation = jnp.sqrt(reach.variance)
    terms = []
    for leg in legs:
        x = log_ratio(market.spot, leg.strike) + carry
        unit, root = discount * leg.weight * (1.0 if leg.digital else leg.strike), jnp.exp(x / 2)
        # At a strike of zero every model agrees with Black-Scholes, and a digital's integral would be all rounding.
        root = jnp.where(leg.strike > least_strike(), root, 0.0) if leg.digital else root
        terms.append(_Term(leg, x, unit * root / math.pi))
        if leg.digital:
            value += unit * black_digital(x, deviation, leg.sign)
            lower, upper = jnp.zeros(()), jnp.ones(())
            error += jnp.abs(unit) * 2 * epsilon() * (jnp.abs(x) + jnp.abs(carry)) * peak_density(x, deviation)
        else:
            value += unit * short_black(x, deviation, leg.sign)
            lower, upper = jnp.maximum(leg.sign * (root**2 - 1), 0.0), jnp.where(leg.sign > 0, root**2, 1.0)
        error += jnp.abs(unit) * epsilon() * (4 + 4 * lower + 10 * root)
        least += unit * jnp.where(unit > 0, lower, upper)
        greatest += unit * jnp.where(unit > 0, upper, lower)
    if len(legs) > 1:
        least = jnp.where(_never_negative(option), jnp.maximum(least, 0.0), least)
    allowed = 0.5 * resolution.tol * option.scale(market.spot)
    found = _integrate(terms, model, time, reach, allowed, resolution)
    estimate = Estimate(held_within(value + found.value, least, greatest), error + found.error)
    if found.for_gap is None:
        return estimate
    # An error made at the wave number u grows by u for each derivative in x, and by u^2 / 2 for one in the variance.
    _, bend, variance = found.for_gap
    square = bend / jnp.maximum(found.error, jnp.finfo(bend.dtype).tiny)
    moves = [each - jax.lax.stop_gradient(each) for each in (terms[0].x, variance)]
    gap = found.error * jnp.exp(jnp.sqrt(square) * moves[0] + square * moves[1] / 2)
    # Past the range the model may equal the Black-Scholes one that is subtracted, but only the model moves.
    weight = sum(jnp.abs(term.factor) * (reach.end if term.leg.digital else 1.0) for term in terms)
    beyond = jax.lax.stop_gradient(weight * jnp.exp(-reach.variance * reach.end**2 / 2) / reach.end)
    beyond *= jnp.exp(moves[0] * reach.end) * jnp.expm1(moves[1] * reach.end**2 / 2)
    return estimate._replace(gaps=(gap, beyond / _digits(resolution)))


def _digits(resolution: Resolution) -> float:
    """The logarithm of what counts as negligible."""
    return math.log(30 / resolution.tol)


def _never_negative(option: Option) -> Array:
    kinks = option.kinks
    paid = option.payoff(jnp.concatenate([jnp.zeros(1), kinks, 2 * kinks]))
    slope = sum(leg.weight * (leg.sign > 0) for leg in option.legs or () if not leg.digital)
    return jnp.all(paid >= -8 * epsilon() * kinks.max()) & (slope >= 0)


def _integrate(
    terms: list[_Term], model: Model, time: Array, reach: _Reach, allowed: Array, resolution: Resolution
) -> _Pass:
    """The sum of the terms' integrals and its error, on ever more panels until that error is `allowed`."""
    count, size = (4, 10) if resolution.tol >= 1e-5 else (5, 16) if resolution.tol >= 1e-9 else (8, 16)

    def is_enough(state: _Pass) -> Array:
        if state.for_gap is None:
            return state.error <= allowed
        return (state.error <= allowed) & (state.for_gap[1] * jnp.sqrt(reach.variance) <= _GAMMA_ROOM * allowed)

    def step(state: _Pass) -> _Pass:
        # The panels grow geometrically. Each pass also goes a little further, in case the range was at fault.
        end = reach.end * state.blocks**0.25
        stretch = jnp.log1p(end / reach.finest) / (count * state.blocks)
        edges = reach.finest * jnp.expm1(stretch * (count * state.block + np.arange(count + 1)))
        panels = Panels((edges[1:] + edges[:-1]) / 2, (edges[1:] - edges[:-1]) / 2, size)
        u = panels.centre[:, None] + panels.offsets
        difference, turn, missed, last, variance = _sample(model, time, panels, reach.variance, _digits(resolution))
        finished = state.block + 1 == state.blocks
        total, error, bend = state.total, state.total_error, (state.for_gap or (0.0,))[0]
        for leg, x, factor in terms:
            kernel = (leg.sign * (0.5 - 1j * u) if leg.digital else -1.0) * (1 / (u * u + 0.25))
            part, slack = panels.integrate(difference * kernel, turn, x)
            tail = last * jnp.abs(kernel[-1, -1]) * end / jnp.maximum(1.0, jnp.abs(x + turn[-1]) * end / 2)
            slack += jnp.sum(missed * jnp.abs(kernel), axis=1)
            slack, tail = jax.lax.stop_gradient(
                (jnp.abs(factor) * slack, jnp.abs(factor) * jnp.where(finished, tail, 0.0))
            )
            total, error = total + factor * part, error + jnp.sum(slack) + tail
            bend += jnp.sum(slack * edges[1:] ** 2) + tail * end**2
        # An option keeps the first pass that was good enough, whatever its neighbours need.
        keep, for_gap = finished & ~is_enough(state), None
        if state.for_gap is not None:
            kept = jnp.where(keep, bend, state.for_gap[1]), jnp.where(state.block == 0, variance, state.for_gap[2])
            for_gap = jnp.where(finished, 0.0, bend), *kept
        return _Pass(
            jnp.where(finished, state.blocks * jnp.where(state.blocks == 1, 2, 4), state.blocks),
            jnp.where(finished, 0, state.block + 1),
            jnp.where(finished, 0.0, total),
            jnp.where(finished, 0.0, error),
            jnp.where(keep, total, state.value),
            jnp.where(keep, error, state.error),
            for_gap,
        )

    # Sums that start as mapped as they will become spare `vmap` from tracing the loop again to find that out.
    zero, nothing = jnp.zeros(()), jnp.where(jnp.isnan(allowed + reach.end + terms[0].factor), 0.0, 0.0)
    start = _Pass(
        zero + 1, zero, nothing, nothing, nothing, nothing + jnp.inf, (nothing,) * 3 if resolution.with_gaps else None
    )
    # Passes of 1, 2, 8 and 32 blocks, and with more effort of 128 and 512, fit in this many steps.
    most, sizes = (512, (27, 26)) if resolution.effort else (32, (7, 7))

    def more(state: _Pass) -> Array:
        return ~is_enough(state) & ~jnp.isnan(state.error) & (state.blocks <= most)

    return repeat_while(more, step, start, sizes, not resolution.compact)


def _sample(model: Model, time: Array, panels: Panels, variance: Array, digits: float) -> tuple[Array, ...]:
    """The characteristic function less Black-Scholes's, and the rate of turn taken off it on each panel.

    Then, for the error, what the nodes leave out, and the size of the function at the last node; and the variance
    that the first node suggests.
    """
    offsets = panels.offsets
    u = panels.centre[:, None] + offsets
    logarithm = fast_complex.kept(model.log_characteristic(u - 0.5j, time))
    control = -0.5 * variance * (u * u + 0.25)
    phase = jax.lax.stop_gradient(logarithm.imag)
    # The steady rotation of the phase is taken out and integrated exactly. Black-Scholes's function has none, so that
    # is done only on panels where it has died away.
    turn = jnp.where(control[:, 0] < -digits, (phase[:, -1] - phase[:, 0]) / (offsets[:, -1] - offsets[:, 0]), 0.0)
    difference = fast_complex.exp(logarithm - 1j * turn[:, None] * offsets) - jnp.exp(control)
    last, spacing = jnp.abs(difference[-1, -1]), 2 * panels.half[:, None] / panels.size
    missed = jnp.where(turn[:, None] != 0, 2 * spacing * jnp.exp(control), 0.0)
    own_variance = -2 * logarithm.real[0, 0] / (u[0, 0] ** 2 + 0.25)
    if model.jumps is None:
        return difference, turn, missed, last, own_variance
    # Many jumps of nearly one size give narrow, recurring peaks.
    jumps = model.jumps
    sharpness = time * jumps.intensity * jumps.moments()[1] * jnp.abs(jumps.transform(1j * (u - 0.5j)))
    hidden = jnp.abs(jnp.exp(_log_envelope(model, u, time, logarithm)) - jnp.exp(logarithm.real))
    missed += jnp.where(sharpness * spacing**2 > 4, spacing * hidden, 0.0)
    return difference, turn, missed, last + hidden[-1, -1], own_variance
