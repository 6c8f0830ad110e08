"""Two-factor models as a user would write them: coefficients only, with public names only."""

import jax.numpy as jnp
from jax import Array

from jaxprice.models import TwoFactorModel, parameter


class Reverting(TwoFactorModel):
    """A factor that reverts to `theta`, with noise `xi`."""

    start: Array = parameter()
    kappa: Array = parameter(0.0)
    theta: Array = parameter()
    xi: Array = parameter(0.0)
    rho: Array = parameter(-1.0, 1.0)

    @property
    def factor_start(self):
        return self.start

    def factor_drift(self, factor, time):
        return self.kappa * (self.theta - factor)

    def factor_vol(self, factor, time):
        return self.xi

    def correlation(self, time):
        return self.rho


class SteinStein(Reverting):
    """The vol is the factor, and may be negative. With theta = 0 its square is a Heston variance."""

    def spot_vol(self, spot, factor, time):
        return factor


class Scott(Reverting):
    """The factor is the logarithm of the vol."""

    def spot_vol(self, spot, factor, time):
        return jnp.exp(factor)


class SquareRoot(Reverting):
    """Heston's model, without the closed forms that `Heston` offers."""

    def factor_vol(self, factor, time):
        return self.xi * jnp.sqrt(factor)

    def spot_vol(self, spot, factor, time):
        return jnp.sqrt(factor)


class LognormalVol(Reverting):
    """With kappa = 0, SABR with beta = 1."""

    def factor_vol(self, factor, time):
        return self.xi * factor

    def spot_vol(self, spot, factor, time):
        return factor
