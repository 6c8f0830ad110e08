"""What the verbs ask of a pricing method."""

import abc
from typing import NamedTuple

import equinox as eqx
from jax import Array

from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.models import Model


class Resolution(NamedTuple):
    """The static settings that fix every array size. `effort` counts how often a bare call has asked to refine."""

    tol: float
    effort: int = 0
    by_default: bool = False  # whether the caller left `tol` out


class Boundary(eqx.Module):
    """Exercise is optimal at calendar time `times[..., i]` for spots from `lower[..., i]` to `upper[..., i]`.

    A put's `lower` is 0 and a call's `upper` is infinite, except under negative rates. NaN means no early exercise.
    """

    times: Array
    lower: Array
    upper: Array


class Estimate(NamedTuple):
    """Prices, estimates of their absolute errors, and the exercise region of American options."""

    price: Array
    error: Array
    boundary: Boundary | None = None
    tol: Array | None = None  # each price's tolerance, where the default depends on the values


class Method(eqx.Module):
    """Base of the pricing methods. A method holds static settings only."""

    @abc.abstractmethod
    def refusal(self, option: Option, model: Model, market: Market) -> str | None:
        """Why this kind of problem cannot be priced, as the end of "X cannot price ..."; None if it can."""

    @abc.abstractmethod
    def estimate(self, option: Option, model: Model, market: Market, resolution: Resolution) -> Estimate:
        """Price a broadcast batch. The inputs are in range and every maturity is positive."""

    def most_effort(self) -> int:
        """The highest `Resolution.effort` that changes anything."""
        return 0

    def for_values(self, option: Option, model: Model, market: Market) -> "Method":
        """The method to use on these concrete inputs, which may drop branches they cannot take."""
        return self
