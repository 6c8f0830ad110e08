"""Stochastic variance: Heston (1993), and Bates (1996), which adds Merton's jumps."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import fast_complex
from jaxprice._core.arithmetic import kept, own_arithmetic
from jaxprice._core.fields import Numbers, parameter
from jaxprice.models._heston_scales import HestonScales
from jaxprice.models._jumps import NormalJumps, jump_cumulants
from jaxprice.models._scales import Scales
from jaxprice.models._two_factor import TwoFactorModel


class Heston(TwoFactorModel):
    """A variance that follows dv = kappa (theta - v) dt + xi sqrt(v) dZ. The Feller condition need not hold.

    Args:
        v0: Today's variance.
        kappa: The speed of mean reversion.
        theta: The long-run variance.
        xi: The volatility of the variance.
        rho: The correlation of the spot and the variance.

    Examples:
        >>> print(f"{jp.price(call, jp.Heston(0.04, 2.0, 0.04, 0.5, -0.7), market):.4f}")
        10.1546
    """

    v0: Numbers = parameter(0.0, usual=9.99)
    kappa: Numbers = parameter(0.0)
    theta: Numbers = parameter(0.0, usual=9.99)
    xi: Numbers = parameter(0.0)
    rho: Numbers = parameter(-1.0, 1.0)

    @property
    def factor_start(self) -> Array:
        return self.v0

    def factor_drift(self, factor: Array, time: Array) -> Array:
        return self.kappa * (self.theta - factor)

    def factor_vol(self, factor: Array, time: Array) -> Array:
        return self.xi * jnp.sqrt(factor)

    def spot_vol(self, spot: Array, factor: Array, time: Array) -> Array:
        return jnp.sqrt(factor)

    def correlation(self, time: Array) -> Array:
        return self.rho

    def scales(self, time: Array) -> Scales:
        return HestonScales(self, time)

    @own_arithmetic
    def log_characteristic(self, u: Array, time: Array) -> Array:
        level, slope = riccati(self.kappa, self.theta, self.xi, self.rho, power := 1j * u, time)
        result = level + self.v0 * slope
        return result if self.jumps is None else result + time * self.jumps.exponent(power)

    @own_arithmetic
    def log_path_characteristic(self, u: Array, times: Array) -> Array:
        lengths = jnp.diff(times, prepend=0.0)
        fields = (jnp.broadcast_to(each, times.shape) for each in (self.kappa, self.theta, self.xi, self.rho))
        result = through_pieces(self.v0, *fields, 1j * u, lengths)
        return result if self.jumps is None else result + jnp.tensordot(lengths, self.jumps.exponent(1j * u), 1)

    @own_arithmetic
    def cumulants(self, time: Array) -> tuple[Array, Array]:
        # The variance is the integral of E v(s) (1 - rho xi b + (xi b)^2 / 4), where b is the integral of
        # exp(-kappa t) over the time left after s. For small kappa the closed forms cancel, and quadrature is exact.
        a = self.kappa * time
        slow = a < 1
        nodes, weights = np.polynomial.legendre.leggauss(8)
        done, rate = (nodes + 1) / 2, jnp.where(slow, a, 0.0)[..., None]
        b = (1 - done) * (1 - _exp_shortfall(rate * (1 - done) + 0j).real)
        fast = jnp.where(slow, 1.0, a)
        e = jnp.exp(-fast)
        steady = fast, fast - 1 + e, fast - 2 * (1 - e) + (1 - e * e) / 2
        fading = 1 - e, 1 - e - fast * e, 1 - e * e - 2 * fast * e

        def moment(n: int) -> Array:
            level = jnp.where(slow, b**n @ weights / 2, steady[n] / fast ** (n + 1))
            start = jnp.where(slow, (jnp.exp(-rate * done) * b**n) @ weights / 2, fading[n] / fast ** (n + 1))
            return time ** (n + 1) * (self.theta * level + (self.v0 - self.theta) * start)

        jump_mean, jump_variance = jump_cumulants(self.jumps)
        variance = moment(0) - self.rho * self.xi * moment(1) + self.xi**2 / 4 * moment(2)
        return time * jump_mean - moment(0) / 2, time * jump_variance + variance

    def vega_from(self, sensitivity: Any) -> Array:
        return 2 * jnp.sqrt(self.v0) * sensitivity.v0


class Bates(Heston):
    """Heston's variance, with Merton's jumps in the spot.

    Args:
        v0: Today's variance.
        kappa: The speed of mean reversion.
        theta: The long-run variance.
        xi: The volatility of the variance.
        rho: The correlation of the spot and the variance.
        intensity: The mean number of jumps in a year.
        jump_mean: The mean of a jump's logarithm.
        jump_vol: Its standard deviation.

    Examples:
        >>> print(f"{jp.price(call, jp.Bates(0.04, 2.0, 0.04, 0.5, -0.7, 0.5, -0.1, 0.15), market):.4f}")
        11.5126
    """

    intensity: Numbers = parameter(0.0)
    jump_mean: Numbers = parameter(usual=4.99)
    jump_vol: Numbers = parameter(0.0, usual=4.99)

    @property
    def jumps(self) -> NormalJumps:
        return NormalJumps(self.intensity, self.jump_mean, self.jump_vol)


def riccati(
    kappa: Array, theta: Array, xi: Array, rho: Array, power: Array, time: Array, final: Array | None = None
) -> tuple[Array, Array]:
    """The a and b with E[(S / F)^power exp(final v)] = exp(a + b v0), where S, F and v are those at `time`."""
    # The form whose logarithm stays on one branch (Albrecher et al. 2007), rearranged to divide by neither xi nor
    # kappa. It keeps a removable 0 / 0 where both vanish, which the nudge to kappa steps past.
    kappa = kappa + float(jnp.finfo(kappa.dtype).eps)
    source = power * (1 - power)
    pull = kappa - rho * xi * power
    root = fast_complex.sqrt(kappa**2 + xi * power * (xi - 2 * kappa * rho - xi * (1 - rho) * (1 + rho) * power))
    reverts = pull.real > 0
    limit = jnp.where(reverts, -source, pull - root) * fast_complex.reciprocal(jnp.where(reverts, pull + root, xi**2))
    limit, lag = kept(limit), kept(_exp_shortfall(root * time))
    span = time * (1 - lag)
    z = 0.5 * xi**2 * (limit if final is None else limit - final) * span
    shortfall = kept(_log_shortfall(z))
    area, slope = limit * (time * lag + span * shortfall), -0.5 * source * span
    if final is not None:
        area += final * span * (1 - shortfall)
        slope += final * (1 - span * (0.5 * xi**2 * limit + root))
    return kappa * theta * area, slope * fast_complex.reciprocal(1 + z)


def through_pieces(v0: Array, *pieces: Array) -> Array:
    """The log transform over several pieces of time, each with its own first six arguments of `riccati`."""

    def earlier(later: tuple[Array, Array], piece: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        level, slope = riccati(*piece, later[1])  # type: ignore[call-arg]
        return (later[0] + level, slope), None

    zero = jnp.zeros_like(pieces[4][0])
    (level, slope), _ = jax.lax.scan(earlier, (zero, zero), pieces, reverse=True)
    return level + v0 * slope


def _exp_shortfall(y: Array) -> Array:
    """1 - (1 - exp(-y)) / y."""
    small = fast_complex.squared_size(y) < _series_radius(y) ** 2
    near, far = jnp.where(small, y, 0.0), jnp.where(small, 1.0, y)
    series = near * (1 / 2 - near * (1 / 6 - near * (1 / 24)))
    return jnp.where(small, series, 1 + fast_complex.expm1(-far) * fast_complex.reciprocal(far))


def _log_shortfall(z: Array) -> Array:
    """1 - log(1 + z) / z."""
    small = fast_complex.squared_size(z) < _series_radius(z) ** 2
    near, far = jnp.where(small, z, 0.0), jnp.where(small, 1.0, z)
    series = near * (1 / 2 - near * (1 / 3 - near * (1 / 4)))
    return jnp.where(small, series, 1 - fast_complex.log1p(far) * fast_complex.reciprocal(far))


def _series_radius(z: Array) -> float:
    """Where the error of three terms meets rounding; nearer zero, the closed forms lose their derivatives."""
    return float(jnp.finfo(z.dtype).eps) ** 0.25
