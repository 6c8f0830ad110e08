"""Rough lengths over which a two-factor model's paths spread. Meshes are drawn from them; none of them is priced."""

import abc
from typing import NamedTuple

from jax import Array

from jaxprice._core.arithmetic import epsilon

# A path that meets a cut end of the factor goes on, at a slightly wrong volatility, so that range needs only this share
# of the digits that the spot's does. `benchmarks/audit.py --set` shows the effect on the Heston rows.
FACTOR_SHARE = 0.45


class Widths(NamedTuple):
    """The shape of the density of log(S / F), leaving jumps out.

    Args:
        diffusive: Its standard deviation.
        sharp: The width of its peak, which is made by the paths on which the volatility dies away.
        peak: Where that peak lies.

    Examples:
        >>> print(f"{jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7).scales(1.0).widths().diffusive:.2f}")
        0.20
    """

    diffusive: Array
    sharp: Array
    peak: Array


class FactorRange(NamedTuple):
    """Where the factor goes.

    Args:
        lower: The least value to solve for.
        upper: The greatest.
        even: The length above `lower` over which nodes should be evenly spaced. Beyond it they spread geometrically.
        remoteness: Paths come near `lower` with a chance of about exp(-remoteness).

    Examples:
        >>> print(jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7).scales(1.0).factor_range(12.0).lower)
        0.0
    """

    lower: Array
    upper: Array
    even: Array
    remoteness: Array


class Scales(abc.ABC):
    """What `TwoFactorModel.scales` returns, for one model and one span of time.

    A model that knows these in closed form, as `Heston` does, can offer its own and compile faster. Rough figures
    will do: poor ones cost accuracy, which the error estimate reports. In each method, a path is too rare to matter if
    its chance is under exp(-digits).

    Examples:
        >>> lower, upper = jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7).scales(1.0).reach(12.0, 0.0)
        >>> bool(-lower > upper)
        True
    """

    node_share: float = 1.0
    """How many nodes the factor needs, compared with Heston's variance. It sets a size, so it cannot be traced."""

    @abc.abstractmethod
    def widths(self) -> Widths:
        """The shape of the log spot's density at the end of the span."""

    @abc.abstractmethod
    def reach(self, digits: float, velocity: Array) -> tuple[Array, Array]:
        """The least and greatest log(S / F) + velocity t, with jumps. For the latter, weight paths by the spot."""

    @abc.abstractmethod
    def swing(self, digits: float) -> Array:
        """How far the log spot can go with a surge of volatility, and then come back. Its sign is the direction."""

    @abc.abstractmethod
    def factor_range(self, digits: float) -> FactorRange:
        """The values of the factor to solve for."""

    def lost_mean(self) -> Array | None:
        """A bound on the share by which the spot's mean falls short of its forward, or None if it never does.

        It does if the volatility can explode once paths are weighted by the spot (Sin 1998). Solvers take the mean to
        be the forward, so a call is then flagged.
        """
        return None


def least_variance(time: Array) -> Array:
    """A variance under this would give a mesh that rounding hides, so it is raised to this."""
    return epsilon() ** 1.2 / time
