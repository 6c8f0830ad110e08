"""The SABR model (Hagan, Kumar, Lesniewski and Woodward 2002), and its authors' expansion."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxprice._core.arithmetic import own_arithmetic
from jaxprice._core.conversion import as_array
from jaxprice._core.fields import Numbers, parameter
from jaxprice.models._sabr_scales import SabrScales
from jaxprice.models._scales import Scales
from jaxprice.models._two_factor import TwoFactorModel


class SABR(TwoFactorModel):
    """dS = (r - q) S dt + a S^beta dW, absorbed at zero, where da = nu a dZ. It is priced by `PDE()`.

    As under `CEV`, S is the market's spot. For the usual SABR on a forward, give `Market.futures(forward, rate)`. Vega
    is per unit of today's lognormal vol, alpha S^(beta - 1), and `Greeks.model` has the sensitivity to `alpha` itself.

    Args:
        alpha: Today's value of a.
        beta: The power of the spot, from 0 to 1.
        nu: The volatility of a.
        rho: The correlation of the spot and a.

    Examples:
        >>> sabr, forward = jp.SABR(alpha=2.0, beta=0.5, nu=0.6, rho=-0.3), jp.Market.futures(100.0, 0.05)
        >>> print(f"{sabr.hagan_vol(100.0, 1.0, forward):.4f}")
        0.2044
    """

    alpha: Numbers = parameter(0.0)
    beta: Numbers = parameter(0.0, 1.0)
    nu: Numbers = parameter(0.0, usual=19.9)
    rho: Numbers = parameter(-1.0, 1.0)

    @property
    def factor_start(self) -> Array:
        return self.alpha

    def factor_drift(self, factor: Array, time: Array) -> Array:
        return jnp.zeros_like(factor)

    def factor_vol(self, factor: Array, time: Array) -> Array:
        return self.nu * factor

    def spot_vol(self, spot: Array, factor: Array, time: Array) -> Array:
        return factor * spot ** (self.beta - 1)

    def correlation(self, time: Array) -> Array:
        return self.rho

    def scales_at(self, spot: Array, time: Array) -> Scales:
        return SabrScales(self, spot ** (self.beta - 1), time)

    def known_breaks(self) -> tuple[Array, Array]:
        return jnp.zeros(0), jnp.zeros(0)

    @own_arithmetic
    def hagan_vol(self, strike: Any, maturity: Any, market: Any) -> Array:
        """Hagan's approximation to the Black vol. No price uses it: it fails at low strikes and long maturities.

        It is NaN where the expansion is negative, as it is once `nu**2 * maturity` is large and `rho` is near -1 or 1.

        Args:
            strike: Positive strikes, which broadcast with the other arguments and the model's fields.
            maturity: In years.
            market: Gives the forward. Where that differs from the spot, `alpha` is restated for the forward.
        """
        strike, maturity, beta, nu, rho = as_array(strike), as_array(maturity), self.beta, self.nu, self.rho
        forward, bend = market.forward(maturity), 1 - beta
        # The forward's own coefficient is a (F / S)^(1 - beta). This is its root mean square, by Simpson's rule.
        growth = [(forward / market.forward(share * maturity)) ** (2 * bend) for share in (0.0, 0.5)]
        vol = self.alpha * jnp.sqrt((growth[0] + 4 * growth[1] + 1) / 6) / (forward * strike) ** (bend / 2)
        x = jnp.log(forward / strike)
        backbone = 1 + (bend * x) ** 2 / 24 + (bend * x) ** 4 / 1920
        correction = (bend * vol) ** 2 / 24 + rho * beta * nu * vol / 4 + (2 - 3 * rho**2) * nu**2 / 24
        found = vol / backbone * _smile(nu * x / jnp.where(vol > 0, vol, 1.0), rho) * (1 + correction * maturity)
        return jnp.where(found < 0, jnp.nan, found)


def _smile(z: Array, rho: Array) -> Array:
    """z over the integral of 1 / sqrt(1 - 2 rho s + s^2) from 0 to z."""
    small = jnp.abs(z) < float(jnp.finfo(z.dtype).eps) ** 0.25
    # Turning both signs leaves it as it is. Of the two forms of the ratio, the one used cancels no digits.
    size, lean = jnp.where(small, 1.0, jnp.abs(z)), jnp.where(z > 0, -rho, rho)
    root = jnp.sqrt(1 + 2 * lean * size + size**2)
    rising = size + lean > 0
    ratio = jnp.where(rising, root + size + lean, 1 - lean) / jnp.where(rising, 1 + lean, root - size - lean)
    series = 1 + z * (-rho / 2 + z * ((2 - 3 * rho**2) / 12 + z * rho * (5 - 6 * rho**2) / 24))
    return jnp.where(small, series, size / jnp.log(ratio))
