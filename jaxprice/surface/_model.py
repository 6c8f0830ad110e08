"""The public model."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.batching import batch_shape
from jaxprice._core.conversion import as_array, as_list, as_numbers
from jaxprice._core.fields import Rule, increasing
from jaxprice._core.numpy_or_jax import module_of
from jaxprice.contracts import Option, Vanilla
from jaxprice.implied_vol import implied_vol
from jaxprice.market import Market
from jaxprice.models._smiles import arbitrage, spline
from jaxprice.models._smiles.model import Smiles
from jaxprice.pricing import price
from jaxprice.surface._fit import fitted
from jaxprice.surface._lookups import read
from jaxprice.surface._quotes import Quoted

_NEGLIGIBLE = 1e-6


class VolSurface(Smiles):
    """A smile for each listed expiry, joined so that there is no butterfly or calendar arbitrage anywhere.

    `VolSurface.fit` makes one from quotes. Europeans are read from it, and every other contract is priced by `PDE()`
    under its local vol. Its smiles are in the strike over the forward, so they move with the market that it is priced
    in.

    Args:
        times: The expiries in years, strictly increasing.
        vols: For each expiry, a row of 35 vols from the low tail to the high one, or one vol for a flat smile. They
            are spline coefficients, close to the implied vols but not equal to them. Rows that would hold an arbitrage
            are raised until they do not.
        market: The market in which `implied_vol`, `density` and `local_vol` place the strikes.

    Examples:
        >>> surface = jp.VolSurface([0.5, 1.0], [[0.25], [0.2]], market)
        >>> print(f"{jp.price(call, surface, market):.4f}")
        10.4506
    """

    def __init__(self, times: Any, vols: Any, market: Market) -> None:
        if not isinstance(market, Market) or batch_shape(market) != ():
            raise ValueError(f"VolSurface.market must be one Market, with no batch; got {market!r}")
        times, vols = as_list(times), as_numbers(vols)
        if times.ndim != 1 or not times.size:
            raise ValueError(f"VolSurface.times must be a list of expiries, got shape {times.shape}")
        if vols.shape not in ((), (times.size, 1), (times.size, spline.SIZE)):
            shapes = f"{(times.size, spline.SIZE)} or {(times.size, 1)}"
            raise ValueError(f"VolSurface.vols must have shape {shapes}, got {vols.shape}")
        self.times, self.market = times, market
        if checks.is_traced((times, vols)):
            self.vols = _traced_repair(times, vols)
        else:
            self.vols = as_array(_repaired(np.asarray(times), np.asarray(vols)))

    @classmethod
    def fit(
        cls,
        option: Option,
        market: Market,
        *,
        prices: Any = None,
        implied_vols: Any = None,
        bids: Any = None,
        asks: Any = None,
        weights: Any = None,
        smoothing: Any = 1.0,
    ) -> "VolSurface":
        """The smoothest surface inside the quotes' bands. It can be differentiated in the quotes and the market.

        Quotes that contradict the rest are missed, and named in an `InputWarning`. `calibrate(VolSurface, ...)` takes
        the same arguments, and returns them as a table, with the residuals and bucketed vegas.

        Args:
            option: The quoted European calls and puts. If their maturities are traced, they need an axis of
                their own, along which they increase.
            market: The spot, rates and dividends.
            prices: The quotes as prices. Those that are NaN or masked are left out.
            implied_vols: The quotes as Black-Scholes vols, in place of `prices`.
            bids: The bids, in the units of the quotes; NaN where there is none.
            asks: The asks, likewise.
            weights: How much each quote counts, beyond what its spread says; 1 by default.
            smoothing: The weight of roughness. Raise it for noisy quotes that have no bids and asks.

        Examples:
            >>> ladder = jp.Option(jp.Call([90.0, 100.0, 110.0]), 1.0)
            >>> surface = jp.VolSurface.fit(ladder, market, implied_vols=[0.27, 0.25, 0.235])
            >>> print(f"{surface.implied_vol(90.0, 1.0):.3f}")
            0.270
        """
        quotes = {"prices": prices, "implied_vols": implied_vols, "bids": bids, "asks": asks}
        return fitted(cls, Quoted.of(option, market, quotes, weights, smoothing), depth=3).surface

    def implied_vol(self, strike: Any, maturity: Any) -> Array:
        """The Black-Scholes vol of a European, as `jaxprice.implied_vol` gives it. The arguments broadcast."""
        if self.market.dividends is None:
            return read(self, "implied_vol", strike=strike, maturity=maturity)
        strike, maturity = as_array(strike, "strike"), as_array(maturity, "maturity")
        option = Option(Vanilla(strike, strike >= self.market.forward(maturity)), maturity)
        prices = price(option, self, self.market)
        # A price this small is below the tolerance of the solver that would invert it.
        remote = prices < _NEGLIGIBLE * self.market.spot
        vols = implied_vol(jnp.where(remote, jnp.nan, prices), option, self.market)
        return jnp.where(remote, read(self, "tail_vol", strike=strike, maturity=maturity), vols)

    def density(self, spot: Any, time: Any) -> Array:
        """The risk-neutral density of the spot at `time`, for each unit of the spot. The arguments broadcast."""
        return read(self, "density", spot=spot, time=time)

    def local_vol(self, spot: Any, time: Any) -> Array:
        """Dupire's local vol. It jumps at each expiry, where it is that of the time before. The arguments broadcast."""
        return read(self, "local_vol", spot=spot, time=time)

    def joint_rules(self) -> Iterator[Rule]:
        xp = module_of(self.vols)
        yield Rule("VolSurface.times", self.times, ((self.times > 0) & (self.times < np.inf)).all(), "above 0")
        yield increasing("VolSurface.times", self.times)
        yield Rule("VolSurface.vols", self.vols.min(), xp.isfinite(self.vols).all() & (self.vols > 0).all(), "above 0")
        requirement = "free of arbitrage, which VolSurface(times, vols, market) ensures"
        yield Rule("VolSurface.vols", self.vols[:, spline.CENTRE], arbitrage.is_sound(self.rows), requirement)


@own_arithmetic
def _repaired(times: Any, vols: Any) -> Any:
    xp = module_of(vols)
    vols = xp.broadcast_to(vols, (times.size, spline.SIZE))
    valid = (times[0] > 0) & (times[1:] > times[:-1]).all() & (vols > 0).all() & xp.isfinite(vols.sum() + times.sum())
    roots = xp.where(valid, times, 1.0)[:, None] ** 0.5  # what is invalid must stay so
    rows = xp.where(valid, vols, 1.0) * roots
    return (vols + (arbitrage.repaired(rows) - rows) / roots).astype(vols.dtype)


_traced_repair = jax.jit(_repaired)
