"""The audit's problems for two factors whose coefficients read the spot or the time."""

import jax.numpy as jnp
import numpy as np
from audit_draws import AMERICAN, FOURIER, PDE, Draw, Row, barred, bermudan, monitored, plain
from audit_problems import ladder

import jaxprice as jp
from jaxprice.models import TwoFactorModel, parameter
from jaxprice.models._heston import riccati

DAY = 1 / 365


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


class OnHeston(TwoFactorModel):
    heston: jp.Heston

    @property
    def factor_start(self):
        return self.heston.v0

    def factor_drift(self, factor, time):
        return self.heston.factor_drift(factor, time)

    def factor_vol(self, factor, time):
        return self.heston.factor_vol(factor, time)

    def correlation(self, time):
        return self.heston.rho


class Clocked(OnHeston):
    """Heston's model on a clock that runs fast and slow in turn, which is Heston's at another maturity."""

    period: jnp.ndarray = parameter(0.0)

    def speed(self, time):
        return jnp.where(time / self.period % 1 < 0.5, 1.6, 0.4)

    def factor_drift(self, factor, time):
        return self.speed(time) * self.heston.factor_drift(factor, time)

    def factor_vol(self, factor, time):
        return self.speed(time) ** 0.5 * self.heston.factor_vol(factor, time)

    def spot_vol(self, spot, factor, time):
        return jnp.sqrt(self.speed(time) * factor) + 0 * spot


def clocked(sides=None, **terms):
    """It jumps 2 to 40 times and does not say when. With no rates, the clock changes no price."""

    def build(draw):
        draw.market = jp.Market(draw.spot)
        option, heston, market = problem = draw.problem(Draw.heston, barrier=sides and draw.barrier(sides), **terms)
        model = Clocked(heston, draw.maturity / np.round(draw.spread(1, 20)))
        return (option, model, market), (PDE if sides or terms else FOURIER, problem)

    return build


class Rushed(Clocked):
    """Its clock gains a `period` on one `day`."""

    day: jnp.ndarray = parameter(0.0)

    def speed(self, time):
        return jnp.where((time > self.day) & (time < self.day + DAY), 1 + self.period / DAY, 1.0)


class Earnings(OnHeston):
    """Heston's model with a vol that is `size` times as high on one `day`, which it does not list."""

    day: jnp.ndarray = parameter(0.0)
    size: jnp.ndarray = parameter(0.0)

    def leverage(self, spot, time):
        return jnp.where((time > self.day) & (time < self.day + DAY), self.size, 1.0)

    def spot_vol(self, spot, factor, time):
        return self.leverage(spot, time) * jnp.sqrt(factor)

    def log_characteristic(self, u, time):
        # On each piece, the variance times the square of the leverage is another Heston's.
        own, total, slope = self.heston, 0.0, 0j * u
        for size, length in ((1.0, time - self.day - DAY), (self.size, DAY), (1.0, self.day)):
            level, slope = riccati(
                own.kappa, own.theta * size**2, own.xi * size, own.rho, 1j * u, length, slope / size**2
            )
            total, slope = total + level, slope * size**2
        return total + own.v0 * slope


def far_out(draw, variance):
    """Strikes evenly out to four of the true standard deviations."""
    draw.width = np.minimum(np.sqrt(variance), 1.0)
    draw.strike = draw.spot * np.exp(draw.width * draw.even(-4, 4))


def earnings(levered=False):
    """One day holds from a tenth to ten times the variance of the rest. A leverage is shared by a batch."""

    def build(draw):
        draw.maturity, heston = draw.spread(0.06 if levered else 0.02, 3), draw.heston()
        day = 0.05 if levered else (draw.maturity - DAY) * draw.even(0, 1)
        size = 25.0 if levered else np.sqrt(draw.maturity * draw.spread(0.1, 10) / DAY)
        model = Earnings(heston, day, size)
        far_out(draw, heston.v0 * (draw.maturity + size**2 * DAY))
        option, _, market = problem = draw.problem(lambda _: model)
        own = jp.LocalStochasticVol(heston, lambda spot, time: model.leverage(spot, time)) if levered else model
        return (option, own, market), (FOURIER, problem)

    return build


def rushed(sides=None, **terms):
    """With no rates, it is Heston's model at a later maturity."""

    def build(draw):
        draw.market, draw.maturity, heston = jp.Market(draw.spot), draw.spread(0.02, 3), draw.heston()
        model = Rushed(heston, draw.maturity * draw.spread(0.1, 3), (draw.maturity - DAY) * draw.even(0, 1))
        far_out(draw, heston.v0 * (draw.maturity + model.period))
        problem = draw.problem(lambda _: model, barrier=(barrier := sides and draw.barrier(sides)), **terms)
        later = jp.Option(problem[0].payoff, draw.maturity + model.period, barrier=barrier, **terms)
        return problem, (PDE, (later, heston, draw.market))

    return build


def short_pieces(draw):
    """In one piece of a few days the variance leaps, and in another its noise does."""
    kappa, theta, xi = [2, 60, 4, 2, 2], [0.04, 2, 0.04, 0.04, 0.04], [0.3, 0.3, 0.3, 4, 0.2]
    model = jp.PiecewiseHeston(draw.spread(0.01, 0.1), [0.1, 0.105, 0.5, 0.51, 1], kappa, theta, xi, -0.7)
    draw.maturity = draw.spread(0.1, 3)
    far_out(draw, np.asarray(model.cumulants(draw.maturity)[1]))
    return draw.problem(lambda _: model), FOURIER


class Levered(OnHeston):
    """Heston's variance times a leverage with a skew, ripples that fade, and perhaps a step."""

    centre: jnp.ndarray = parameter(0.0)
    width: jnp.ndarray = parameter(0.0)
    life: jnp.ndarray = parameter(0.0)
    step: jnp.ndarray = parameter()

    def leverage(self, spot, time):
        z = jnp.log(spot / self.centre) / self.width
        return (1 - 0.4 * jnp.tanh(z / 2) + 0.15 * jnp.sin(3 * z - 2 * time / self.life) / (1 + z**2)) * jnp.where(
            z > 0.4, 1 + self.step, 1.0
        )

    def spot_vol(self, spot, factor, time):
        return self.leverage(spot, time) * jnp.sqrt(factor)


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
    Row("An event in short pieces, PDE against Fourier", 60, PDE, 1e-5, 1e-6, short_pieces),
    Row("An unlisted event, PDE against Fourier", 100, PDE, 1e-5, 1e-6, earnings()),
    Row("An event in a leverage, PDE against Fourier", 100, PDE, 1e-5, 1e-6, earnings(levered=True)),
    Row("An event under a barrier, against Heston", 60, PDE, 1e-5, 1e-6, rushed("up"), 30),
    Row("An event under an American, against Heston", 40, PDE, 5e-5, 1e-5, rushed(**AMERICAN), 10),
    Row("Levered Heston, PDE", 60, PDE, 1e-5, 1e-6, plain(levered, PDE), 30),
    Row("Levered Heston with dividends, PDE", 40, PDE, 1e-5, 1e-6, with_cash(levered), 30),
    Row("Levered barrier, against local vol", 100, PDE, 1e-5, 1e-6, as_local_vol(lambda m: barred(m, PDE, "down")), 30),
    Row("Levered Bermudan, against local vol", 60, PDE, 5e-5, 1e-5, as_local_vol(lambda m: bermudan(m, 4)), 30),
]
