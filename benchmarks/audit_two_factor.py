"""The audit's problems for two factors whose coefficients read the spot or the time."""

import jax.numpy as jnp
import numpy as np
from audit_problems import AMERICAN, FOURIER, PDE, Draw, Row, barred, bermudan, ladder, monitored, plain

import jaxprice as jp
from jaxprice.models import TwoFactorModel, parameter


def sabr(draw):
    """The vol of vol is up to 2 at a year and less beyond, as in fits. A fifth are lognormal, and a fifth normal."""
    beta, vol = np.clip(draw.even(-0.33, 1.33), 0, 1), np.clip(draw.vol, 0.03, 1)
    nu = draw.spread(0.1, 2) / np.maximum(draw.maturity, 0.1) ** 0.35
    return jp.SABR(vol * draw.spot ** (1 - beta), beta, nu, draw.even(-0.9, 0.5))


def sabr_as_cev(draw):
    option, model, market = problem = draw.problem(sabr)
    still = jp.SABR(model.alpha, model.beta, 0.0, model.rho)
    return (option, still, market), (PDE, (problem[0], jp.CEV(model.alpha, model.beta), market))


def piecewise(draw):
    """Its lists are shared by a batch, so the problems differ in how many of its pieces they meet."""
    ranges = (0.3, 6), (0.01, 0.2), (0.1, 1.2)
    kappa, theta, xi = (np.exp(draw.random.uniform(*np.log(ends), 6)) for ends in ranges)
    rho = draw.random.uniform(-0.9, 0.3, 6)
    return jp.PiecewiseHeston(np.clip(draw.vol, 0.05, 0.7) ** 2, [0.02, 0.1, 0.5, 1, 3, 5], kappa, theta, xi, rho)


class Clocked(TwoFactorModel):
    """Heston's model on a clock that runs fast and slow in turn, which is Heston's at another maturity."""

    heston: jp.Heston
    period: jnp.ndarray = parameter(0.0)

    def speed(self, time):
        return jnp.where(time / self.period % 1 < 0.5, 1.6, 0.4)

    @property
    def factor_start(self):
        return self.heston.v0

    def factor_drift(self, factor, time):
        return self.speed(time) * self.heston.factor_drift(factor, time)

    def factor_vol(self, factor, time):
        return self.speed(time) ** 0.5 * self.heston.factor_vol(factor, time)

    def spot_vol(self, spot, factor, time):
        return jnp.sqrt(self.speed(time) * factor) + 0 * spot

    def correlation(self, time):
        return self.heston.rho


def clocked(sides=None, **terms):
    """It jumps 2 to 40 times and does not say when. With no rates, the clock changes no price."""

    def build(draw):
        draw.market = jp.Market(draw.spot)
        option, heston, market = problem = draw.problem(Draw.heston, barrier=sides and draw.barrier(sides), **terms)
        model = Clocked(heston, draw.maturity / np.round(draw.spread(1, 20)))
        return (option, model, market), (PDE if sides or terms else FOURIER, problem)

    return build


class Levered(TwoFactorModel):
    """Heston's variance times a leverage with a skew, ripples that fade, and perhaps a step."""

    heston: jp.Heston
    centre: jnp.ndarray = parameter(0.0)
    width: jnp.ndarray = parameter(0.0)
    life: jnp.ndarray = parameter(0.0)
    step: jnp.ndarray = parameter()

    def leverage(self, spot, time):
        z = jnp.log(spot / self.centre) / self.width
        return (1 - 0.4 * jnp.tanh(z / 2) + 0.15 * jnp.sin(3 * z - 2 * time / self.life) / (1 + z**2)) * jnp.where(
            z > 0.4, 1 + self.step, 1.0
        )

    @property
    def factor_start(self):
        return self.heston.v0

    def factor_drift(self, factor, time):
        return self.heston.factor_drift(factor, time)

    def factor_vol(self, factor, time):
        return self.heston.factor_vol(factor, time)

    def spot_vol(self, spot, factor, time):
        return self.leverage(spot, time) * jnp.sqrt(factor)

    def correlation(self, time):
        return self.heston.rho


class Local(jp.models.OneFactorModel):
    levered: Levered

    def local_vol(self, spot, time):
        return self.levered.spot_vol(spot, self.levered.heston.v0, time)


def levered(draw, heston=Draw.heston):
    return Levered(heston(draw), draw.spot, draw.width, draw.maturity, 0.3 * draw.coin())


def as_local_vol(build):
    """With a variance that stands still, the one-factor solver gives the truth."""

    def model(draw):
        return levered(draw, lambda d: jp.Heston(v0 := np.clip(d.vol, 0.03, 1) ** 2, 1.0, v0, 0.0, 0.0))

    def twin(draw):
        (option, own, market), _ = build(model)(draw)
        return (option, own, market), (PDE, (option, Local(own), market))

    return twin


def with_cash(model):
    return lambda draw: (draw.with_dividends(4).problem(model), PDE)


def surface(model, dividends=False):
    """All the problems have one model and one market, and so share a march."""

    def build(draw):
        draw.spot, draw.maturity = np.full(draw.size, 100.0), draw.spread(0.003, 5)
        draw.vol, draw.width = 0.2, np.minimum(0.2 * draw.maturity**0.5, 1.0)
        draw.strike = 100 * np.exp(1.3 * draw.width * draw.random.normal(size=draw.size))
        paid = jp.Dividends([0.1, 0.6, 1.1, 2.1], 1.5, 0.01) if dividends else None
        draw.market = jp.Market(100.0, jp.Curve([0.3, 1, 4], [0.02, 0.04, 0.03]), 0.01, paid)
        option, own, market = problem = draw.problem(model)
        # A spot for each option gives each a backward solve of its own.
        apart = option, own, jp.Market(draw.spot, market.rate, market.dividend_yield, paid)
        return problem, (PDE if dividends else FOURIER, apart)

    return build


ROWS = [
    Row("SABR, PDE", 200, PDE, 1e-5, 1e-7, plain(sabr, PDE), 30),
    Row("SABR ladder, PDE", 60, PDE, 1e-5, 1e-7, ladder(plain(sabr, PDE)), 30),
    Row("SABR digital, PDE", 100, PDE, 1e-5, 1e-7, plain(sabr, PDE, Draw.digital), 30),
    Row("SABR barrier, PDE", 100, PDE, 1e-5, 1e-7, barred(sabr, PDE, "up"), 30),
    Row("SABR American, PDE", 100, PDE, 5e-5, 1e-5, plain(sabr, PDE, **AMERICAN), 10),
    Row("SABR with no vol of vol, against CEV", 100, PDE, 1e-5, 1e-7, sabr_as_cev),
    Row("Piecewise Heston, Fourier", 300, FOURIER, 1e-8, 1e-11, plain(piecewise, FOURIER)),
    Row("Piecewise Heston, PDE against Fourier", 100, PDE, 1e-5, 1e-6, plain(piecewise, FOURIER)),
    Row("Piecewise Heston surface, PDE against Fourier", 500, PDE, 1e-5, 1e-6, surface(piecewise)),
    Row("Piecewise Heston surface with dividends, PDE", 40, PDE, 1e-5, 1e-6, surface(piecewise, True), 10),
    Row("Piecewise Heston, checked barrier, PDE", 60, PDE, 1e-5, 1e-6, monitored(piecewise, 8, "down"), 30),
    Row("Clocked Heston, PDE against Fourier", 100, PDE, 1e-5, 1e-6, clocked()),
    Row("Clocked Heston barrier, against Heston", 100, PDE, 1e-5, 1e-6, clocked("up"), 30),
    Row("Clocked Heston American, against Heston", 60, PDE, 5e-5, 1e-5, clocked(**AMERICAN), 10),
    Row("Levered Heston, PDE", 60, PDE, 1e-5, 1e-6, plain(levered, PDE), 30),
    Row("Levered Heston with dividends, PDE", 40, PDE, 1e-5, 1e-6, with_cash(levered), 30),
    Row("Levered barrier, against local vol", 100, PDE, 1e-5, 1e-6, as_local_vol(lambda m: barred(m, PDE, "down")), 30),
    Row("Levered Bermudan, against local vol", 60, PDE, 5e-5, 1e-5, as_local_vol(lambda m: bermudan(m, 4)), 30),
]
