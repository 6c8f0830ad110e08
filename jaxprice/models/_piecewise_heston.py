"""Heston's model with parameters that are constant between dates (Mikhailov and Nögel 2003)."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array, as_list, as_numbers, broadcast
from jaxprice._core.fields import YEARS, Numbers, Rule, increasing, listed, parameter
from jaxprice._core.modules import replaced
from jaxprice.models._heston import through_pieces
from jaxprice.models._paths import PathScales
from jaxprice.models._scales import Scales
from jaxprice.models._two_factor import TwoFactorModel

_SQUARINGS = 24


def _ends() -> Any:
    return eqx.field(metadata={"range": YEARS._replace(strict=True), "shared": True, "fixed": True})


class _Scales(PathScales):
    def lost_mean(self) -> None:
        return None  # a square-root variance cannot explode


class PiecewiseHeston(TwoFactorModel):
    """`Heston` with a term structure. Piece i holds up to `times[i]`, as in a `Curve`, and the last goes on for ever.

    Args:
        v0: Today's variance.
        times: Where the pieces end, in years and strictly increasing. They are neither fitted nor differentiated.
        kappa: The speed of mean reversion on each piece, or one number for all. So are the rest.
        theta: The long-run variance.
        xi: The volatility of the variance.
        rho: The correlation of the spot and the variance.

    Examples:
        >>> pieces = jp.PiecewiseHeston(0.04, [0.5, 2.0], kappa=2.0, theta=[0.04, 0.06], xi=0.5, rho=[-0.7, -0.5])
        >>> print(f"{jp.price(call, pieces, market):.4f}")
        10.4983
    """

    v0: Numbers = parameter(0.0, usual=9.99)
    kappa: Numbers = listed(0.0)
    theta: Numbers = listed(0.0, usual=9.99)
    xi: Numbers = listed(0.0)
    rho: Numbers = listed(-1.0, 1.0)
    times: Numbers = _ends()

    def __init__(self, v0: Any, times: Any, kappa: Any, theta: Any, xi: Any, rho: Any) -> None:
        self.v0, self.times = v0, as_list(times)
        if self.times.ndim != 1 or not self.times.size:
            raise ValueError(f"PiecewiseHeston.times must be one list, not empty; got shape {self.times.shape}")
        for name, given in (("kappa", kappa), ("theta", theta), ("xi", xi), ("rho", rho)):
            if (value := as_numbers(given)).shape not in ((), (1,), self.times.shape):
                raise ValueError(f"PiecewiseHeston.{name} has shape {value.shape}, but times has {self.times.shape}")
            setattr(self, name, as_array(broadcast(value, self.times.shape)))

    def joint_rules(self) -> Iterator[Rule]:
        yield increasing("PiecewiseHeston.times", self.times)

    def _on(self, values: Array, time: Array) -> Array:
        return jnp.asarray(values)[jnp.sum(jnp.asarray(time)[..., None] > self.times[:-1], axis=-1)]

    @property
    def factor_start(self) -> Array:
        return self.v0

    def factor_drift(self, factor: Array, time: Array) -> Array:
        return self._on(self.kappa, time) * (self._on(self.theta, time) - factor)

    def factor_vol(self, factor: Array, time: Array) -> Array:
        return self._on(self.xi, time) * jnp.sqrt(factor)

    def spot_vol(self, spot: Array, factor: Array, time: Array) -> Array:
        return jnp.sqrt(factor)

    def correlation(self, time: Array) -> Array:
        return self._on(self.rho, time)

    def scales(self, time: Array) -> Scales:
        return _Scales(self, time, jnp.ones(()))

    def known_breaks(self) -> tuple[Array, Array]:
        return jnp.zeros(0), self.times[:-1]

    def after(self, elapsed: Array) -> "PiecewiseHeston":
        return replaced(self, times=self.times - elapsed)

    def _lengths(self, time: Array) -> Array:
        """How much of each piece, along a first axis, has passed by `time`."""
        inner, shape = self.times[:-1], (-1, *(1,) * jnp.ndim(time))
        starts, stops = jnp.append(0.0, inner).reshape(shape), jnp.append(inner, jnp.inf).reshape(shape)
        return jnp.where(time > starts, jnp.where(time > stops, stops, time) - starts, 0.0)

    @own_arithmetic
    def cumulants(self, time: Array) -> tuple[Array, Array]:
        lengths = self._lengths(time)
        final = jnp.zeros((*lengths.shape[1:], 6)).at[..., 0].set(1.0)
        terms = jax.lax.scan(_earlier_terms, final, (self.kappa, self.theta, self.xi, self.rho, lengths), reverse=True)[
            0
        ]
        return terms[..., 4] + self.v0 * terms[..., 1], 2 * (terms[..., 5] + self.v0 * terms[..., 3])

    @own_arithmetic
    def log_characteristic(self, u: Array, time: Array) -> Array:
        u, time = jnp.broadcast_arrays(u, time)
        lengths = self._lengths(time)
        powers = jnp.broadcast_to(1j * u, lengths.shape)
        return through_pieces(self.v0, self.kappa, self.theta, self.xi, self.rho, powers, lengths)

    @own_arithmetic
    def log_path_characteristic(self, u: Array, times: Array) -> Array:
        ends = jnp.concatenate([times, jnp.where(self.times < times[-1], self.times, times[-1])[:-1]])
        ends = ends[jnp.argsort(jax.lax.stop_gradient(ends))]
        lengths = jnp.diff(ends, prepend=0.0)
        middles = ends - lengths / 2
        fields = (self._on(each, middles) for each in (self.kappa, self.theta, self.xi, self.rho))
        return through_pieces(self.v0, *fields, 1j * u[jnp.sum(middles[:, None] > times[:-1], axis=1)], lengths)

    def vega_from(self, sensitivity: Any) -> Array:
        return 2 * jnp.sqrt(self.v0) * sensitivity.v0


def _earlier_terms(terms: Array, piece: tuple[Array, ...]) -> tuple[Array, None]:
    """Carry (1, b1, b1^2, b2, a1, a2) back over a piece, where log E (S / F)^p = (a1 + b1 v) p + (a2 + b2 v) p^2 + ...

    Riccati's equations are linear in those. The matrix's exponential is found by squaring, which needs no case for a
    `kappa` of zero.
    """
    kappa, theta, xi, rho, length = piece
    rates = [
        [0, 0, 0, 0, 0, 0],
        [-0.5, -kappa, 0, 0, 0, 0],
        [0, -1, -2 * kappa, 0, 0, 0],
        [0.5, rho * xi, xi**2 / 2, -kappa, 0, 0],
        [0, kappa * theta, 0, 0, 0, 0],
        [0, 0, 0, kappa * theta, 0, 0],
    ]
    small = jnp.array(rates) * length[..., None, None] / 2**_SQUARINGS
    change = small + small @ (small + small @ small / 3) / 2
    change = jax.lax.fori_loop(0, _SQUARINGS, lambda _, change: 2 * change + change @ change, change)
    return terms + jnp.einsum("...ij,...j->...i", change, terms), None
