"""What the schemes that take equal steps have in common."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice.schemes._base import Operator, System

_Factors = TypeVar("_Factors")


def factors_at(system: System, factor: Callable[[System], _Factors]) -> Callable[[Array], _Factors]:
    """`factor` of the system as it stands at a time: computed once for the run unless the coefficients change."""
    if system.varying is not None:
        return lambda time: factor(system.at(time))
    factors = factor(system)
    return lambda time: factors


def frozen_force(frozen: System, time: Array) -> Array:
    """The forcing at `time` with the coefficients left as they are, so that it stays consistent with the operator."""
    terms = (growth * force for growth, force in zip(jnp.exp(frozen.rates * time), frozen.forcing, strict=True))
    return sum(terms, jnp.zeros(frozen.forcing.shape[1:]))  # unlike a product of matrices, this fuses


def implicit_solver(operator: Operator, length: Array) -> Callable[[Array], Array]:
    """The function that solves (M - length A) x = load."""
    solve = operator.factor(1 / length)
    return lambda load: solve(load / length)


def with_source(system: System, solve: Callable[[Array], Array], time: Array, guess: Array) -> Array:
    """The x with x = solve(source(time, x)), by a prediction from `guess` and one correction."""
    source = system.source
    if source is None:
        return solve(jnp.zeros_like(guess))
    return jax.lax.fori_loop(0, 2, lambda _, x: solve(source(time, x)), guess)


def march(step: Callable[[Array, Array], Array], state: Array, duration: Array, steps: int) -> Array:
    """Apply `step(start_time, state)` over `steps` equal steps."""
    starts = jnp.arange(steps, dtype=state.dtype) * (duration / steps)
    return jax.lax.scan(lambda state, start: (step(start, state), None), state, starts)[0]
