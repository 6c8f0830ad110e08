"""The random problems of the audit, each with its truth: prices, perhaps with errors, or a method and any twin."""

import jax
import jax.numpy as jnp
import numpy as np
from audit_draws import AMERICAN, BS, CLOSED, FOURIER, PDE, Draw, Row, barred, bermudan, monitored, paying, plain
from fine_tree import by_tree
from scipy import stats

import jaxprice as jp
from jaxprice.models import OneFactorModel, TwoFactorModel, parameter


class Bump(OneFactorModel):
    """A volatility with a bump in time, whose total variance is known."""

    base: jnp.ndarray = parameter(0.0)
    centre: jnp.ndarray = parameter()
    width: jnp.ndarray = parameter(0.0)

    def local_vol(self, spot, time):
        return self.base * jnp.sqrt(1 + 3 * jnp.exp(-0.5 * ((time - self.centre) / self.width) ** 2)) + 0 * spot


def bump(draw):
    centre, width = draw.maturity * draw.even(0, 1), draw.maturity * draw.spread(0.005, 1)
    area = (
        width * (2 * np.pi) ** 0.5 * (stats.norm.cdf(draw.maturity, centre, width) - stats.norm.cdf(0, centre, width))
    )
    option, model, market = draw.problem(lambda d: Bump(d.vol / 2, centre, width))
    flat = jp.BlackScholes(draw.vol / 2 * np.sqrt(1 + 3 * area / draw.maturity))
    return (option, model, market), (jp.ClosedForm(), (option, flat, market))


def by_black(draw):
    option, model, market = problem = draw.problem(Draw.black_scholes)
    sign, width = 2 * np.asarray(option.payoff.is_call) - 1, draw.vol * draw.maturity**0.5
    rate, carry = np.asarray(market.rate), np.asarray(market.rate - market.dividend_yield)
    forward = draw.spot * np.exp(carry * draw.maturity)
    high = np.log(forward / draw.strike) / width + width / 2
    value = forward * stats.norm.cdf(sign * high) - draw.strike * stats.norm.cdf(sign * (high - width))
    return problem, np.exp(-rate * draw.maturity) * sign * value


def by_chi_square(draw):
    """Schroder's (1989) formula."""
    draw.maturity = np.maximum(draw.maturity, 0.01)  # SciPy's distribution loses digits on shorter ones
    option, model, market = problem = draw.problem(Draw.cev, lambda d: jp.Call(d.strike))
    rate, carry = np.asarray(market.rate), np.asarray(market.rate - market.dividend_yield)
    power, time = 1 - np.asarray(model.beta), draw.maturity
    variance = np.asarray(model.vol) ** 2 * np.expm1(-2 * carry * power * time) / (-2 * carry * power)
    a, c = (level ** (2 * power) / (power**2 * variance) for level in (draw.strike * np.exp(-carry * time), draw.spot))
    value = draw.spot * np.exp(carry * time) * stats.ncx2.sf(a, 1 / power + 2, c) - draw.strike * stats.ncx2.cdf(
        c, 1 / power, a
    )
    return problem, np.exp(-rate * time) * value


def on_curves(draw):
    times = draw.dates(5)
    draw.market = jp.Market(draw.spot, *(jp.Curve(times, draw.random.uniform(0, 0.06, 5)) for _ in range(2)))
    return draw.problem(Draw.black_scholes, barrier=draw.barrier("down")), PDE


def one_boundary(draw):
    draw.market = jp.Market(draw.spot, draw.market.rate, draw.even(0, 0.08))
    return draw.problem(Draw.black_scholes, exercise=jp.American()), jp.ExerciseBoundary()


def two_boundaries(draw):
    rate = draw.even(-0.03, -0.001)
    market = jp.Market(draw.spot, rate, rate - draw.even(0.001, 0.04))
    return (
        jp.Option(jp.Put(draw.strike), draw.maturity, jp.American()),
        draw.black_scholes(),
        market,
    ), jp.ExerciseBoundary()


def american_barrier(draw):
    return draw.problem(Draw.black_scholes, exercise=jp.American(), barrier=draw.barrier("down")), PDE


def listed(count):
    def build(draw):
        option, _, market = problem = draw.with_dividends(count).problem(Draw.black_scholes, exercise=jp.American())
        terms = (
            draw.strike,
            option.payoff.is_call,
            draw.maturity,
            draw.vol,
            draw.spot,
            market.rate,
            market.dividend_yield,
        )
        return problem, list(by_tree(*terms, *map(np.asarray, jax.tree.leaves(market.dividends))))

    return build


def ladder(build):
    """Five strikes for each problem, which share its solve."""

    def wider(draw):
        draw.strike = draw.spot * np.exp(1.5 * draw.width * draw.random.normal(size=(5, draw.size)))
        return build(draw)

    return wider


def outrun(model, sides, knock="out", **terms):
    """The drift is 10 to 100,000 times the spread, with barriers and strikes on the forward's way or at its end."""

    def build(draw):
        carry, maturity = draw.even(0.005, 0.1) * np.where(draw.coin(), 1, -1), draw.spread(0.1, 10)
        travel = carry * maturity
        spread = np.abs(travel) / draw.mostly(10, 300, 300, 1e5)

        def on_the_way():
            return np.where(
                draw.coin(), travel * draw.even(0.02, 1.1), travel + 3 * spread * draw.random.normal(size=draw.size)
            )

        ahead, behind = np.abs(on_the_way()), spread * draw.spread(0.01, 3)
        lower, upper = draw.spot * np.exp(np.where(carry > 0, [-behind, ahead], [-ahead, behind]))
        barrier = jp.Barrier(
            lower if "down" in sides else None, upper if "up" in sides else None, knock, 0.04 * draw.spot * draw.coin()
        )
        option = jp.Option(jp.Vanilla(draw.spot * np.exp(on_the_way()), draw.coin()), maturity, barrier=barrier)
        vol, market = spread / maturity**0.5, jp.Market(draw.spot, 0.03, 0.03 - carry)
        if terms.get("exercise"):
            # With no rebate and no yield, a call that only knocks in is never exercised early.
            market, barrier = (
                jp.Market(draw.spot, np.abs(carry)),
                jp.Barrier(upper=draw.spot * np.exp(ahead), knock="in"),
            )
            option = jp.Option(jp.Call(option.payoff.strike), maturity, barrier=barrier)
        ours = jp.Option(option.payoff, maturity, barrier=barrier, **terms)
        return (ours, model(vol), market), (CLOSED, (option, jp.BlackScholes(vol), market))

    return build


class SteinStein(TwoFactorModel):
    """A vol that reverts to zero, so that its square is a Heston variance. It offers coefficients only."""

    vol: jnp.ndarray = parameter()
    kappa: jnp.ndarray = parameter(0.0)
    xi: jnp.ndarray = parameter(0.0)
    rho: jnp.ndarray = parameter(-1.0, 1.0)

    @property
    def factor_start(self):
        return self.vol

    def factor_drift(self, factor, time):
        return -self.kappa * factor

    def factor_vol(self, factor, time):
        return self.xi

    def spot_vol(self, spot, factor, time):
        return factor

    def correlation(self, time):
        return self.rho


def own_two_factors(draw):
    v0, kappa, _, xi, rho = draw.variance()
    option, model, market = problem = draw.problem(lambda d: SteinStein(v0**0.5, kappa / 2, xi / 2, rho))
    return problem, (FOURIER, (option, jp.Heston(v0, kappa, xi**2 / (4 * kappa), xi, rho), market))


def beside_boundary(draw):
    """The spot is 0.00001 to 0.3 standard deviations from where exercise starts, and mostly on the side of holding."""
    draw.market = jp.Market(draw.spot, draw.even(0.005, 0.12), draw.even(0.005, 0.08))
    option, model, market = draw.problem(Draw.black_scholes, exercise=jp.American())
    found, is_call = jax.jit(jp.solve)(option, model, market).boundary, np.asarray(option.payoff.is_call)
    away = draw.width * draw.mostly(0.002, 0.3, 1e-5, 0.002) * np.where(draw.even(0, 1) < 0.8, 1, -1)
    spot = np.where(is_call, found.lower[:, 0] * np.exp(-away), found.upper[:, 0] * np.exp(away))
    return (option, model, jp.Market(spot, market.rate, market.dividend_yield)), jp.ExerciseBoundary()


def beside_barrier(model, truth):
    def build(draw):
        barrier = jp.Barrier(draw.spot * np.exp(-draw.width * draw.spread(1e-4, 0.05)), rebate=0.02 * draw.spot)
        return draw.problem(model, barrier=barrier), truth

    return build


def before_a_date(kind):
    """The first date is a day away, and the spot is within a few days' moves of the barrier or of being exercised."""

    def build(draw):
        draw.spot, draw.vol = draw.spread(50, 200), draw.spread(0.1, 0.6)
        times = np.append(1 / 365, draw.dates(4))
        dividends = jp.Dividends(times, 1.0) if kind == "dividend" else None
        market = jp.Market(draw.spot, draw.even(0.01, 0.1), 0.0, dividends)
        if kind == "barrier":
            barrier = jp.Barrier(draw.spot * np.exp(draw.vol * draw.even(-0.15, 0.05)), monitoring_times=times)
            option = jp.Option(draw.vanilla(), draw.maturity, barrier=barrier)
        else:
            ratio, paid = np.exp(draw.width * draw.even(0.3, 2)), dividends is not None
            payoff = jp.Vanilla(draw.spot / ratio if paid else draw.spot * ratio, paid)
            option = jp.Option(payoff, draw.maturity, jp.American() if paid else jp.Bermudan(times))
        return (option, draw.black_scholes(), market), PDE

    return build


def on_futures(draw):
    option = jp.Option(draw.vanilla(), draw.maturity, jp.American())
    return (option, draw.black_scholes(), jp.Market.futures(draw.spot, draw.market.rate)), PDE


def paid_late(draw):
    payment = draw.maturity + draw.spread(0.005, 2)
    return draw.problem(Draw.black_scholes, barrier=draw.barrier("down"), payment=payment), CLOSED


def normal(draw, terms=lambda forward, deviation: {}):
    """A futures price within a few deviations of zero, or up to a thousand from it, on either side."""
    vol = draw.vol * draw.spread(1e-3, 1e3)
    deviation = vol * draw.maturity**0.5
    forward = deviation * draw.random.normal(size=draw.size) * draw.mostly(0.1, 3, 3, 1000)
    strike = forward + 1.3 * deviation * draw.random.normal(size=draw.size)
    option = jp.Option(jp.Vanilla(strike, draw.coin()), draw.maturity, **terms(forward, deviation))
    return option, jp.Bachelier(vol), jp.Market.futures(forward, draw.market.rate)


def by_images(barred):
    """The payoff's integral against a normal density, less that density's reflection in any lower barrier."""

    def build(draw):
        def terms(forward, deviation):
            return {"barrier": jp.Barrier(forward - deviation * draw.spread(0.01, 4))} if barred else {}

        option, model, market = problem = jax.tree.map(np.asarray, normal(draw, terms))
        strike, deviation = option.payoff.strike, model.vol * option.maturity**0.5
        lower, is_call = option.barrier.lower if barred else -np.inf, option.payoff.is_call > 0
        ends = np.where(is_call, np.maximum(strike, lower), lower), np.where(is_call, np.inf, np.maximum(strike, lower))

        def mean(centre):
            start, stop = ((end - centre) / deviation for end in ends)
            chance, slope = (law(stop) - law(start) for law in (stats.norm.cdf, stats.norm.pdf))
            return np.where(is_call, 1, -1) * ((centre - strike) * chance - deviation * slope)

        value = mean(market.spot) - (mean(2 * lower - market.spot) if barred else 0.0)
        return jax.tree.map(jnp.asarray, problem), np.exp(-market.rate * option.maturity) * value

    return build


def normal_early(draw, dates=0):
    exercise = jp.Bermudan(draw.dates(dates)) if dates else jp.American()
    return normal(draw, lambda *_: {"exercise": exercise}), PDE


ROWS = [
    Row("Black-Scholes, closed form against SciPy", 500, CLOSED, 1e-8, 1e-11, by_black),
    Row("Black-Scholes, PDE against SciPy", 700, PDE, 1e-8, 1e-11, by_black),
    Row("Butterfly, PDE against closed form", 300, PDE, 1e-8, 1e-11, plain(BS, CLOSED, Draw.butterfly)),
    Row("Down-and-out, PDE against closed form", 800, PDE, 1e-8, 1e-11, barred(BS, CLOSED, "down")),
    Row("Up-and-in, PDE against closed form", 800, PDE, 1e-8, 1e-11, barred(BS, CLOSED, "up", "in")),
    Row(
        "Double digital, PDE against closed form",
        800,
        PDE,
        1e-8,
        1e-11,
        barred(BS, CLOSED, "down up", "out", Draw.digital),
    ),
    Row("Barrier on curves, PDE", 300, PDE, 1e-8, 1e-11, on_curves, 100),
    Row("Discrete barrier, PDE", 400, PDE, 1e-7, 1e-9, monitored(BS, 24, "down up")),
    Row("Bermudan, PDE", 400, PDE, 1e-7, 1e-9, bermudan(BS, 12)),
    Row("Bermudan barrier, PDE", 200, PDE, 1e-7, 1e-9, bermudan(BS, 8, "up")),
    Row("Dividends, PDE", 400, PDE, 1e-7, 1e-9, paying(BS)),
    Row(
        "Merton digital, Fourier against closed form",
        700,
        FOURIER,
        1e-8,
        1e-11,
        plain(Draw.merton, CLOSED, Draw.digital),
    ),
    Row("Merton, PDE against closed form", 300, PDE, 1e-8, 1e-11, plain(Draw.merton, CLOSED)),
    Row("Kou, PDE against Fourier", 300, PDE, 1e-8, 1e-11, plain(Draw.kou, FOURIER)),
    Row("Merton barrier, PDE", 200, PDE, 1e-8, 1e-11, barred(Draw.merton, PDE, "down"), 100),
    Row("American, exercise boundary", 1200, jp.ExerciseBoundary(), 1e-7, 1e-9, one_boundary),
    Row("American, PDE against exercise boundary", 100, PDE, 1e-7, 1e-9, one_boundary),
    Row("American with 4 dividends, PDE against a tree", 1000, PDE, 1e-5, 1e-6, listed(4)),
    Row("American with 8 dividends, PDE against a tree, bare", 1000, PDE, 1e-5, 1e-6, listed(8)),
    Row("Ladder of barriers, PDE against closed form", 100, PDE, 1e-8, 1e-11, ladder(barred(BS, CLOSED, "down"))),
    Row("Ladder of Americans, PDE against exercise boundary", 100, PDE, 1e-5, 1e-6, ladder(one_boundary)),
    Row("American, two boundaries, PDE against exercise boundary", 100, PDE, 1e-5, 1e-6, two_boundaries),
    Row("American barrier, PDE", 100, PDE, 1e-5, 1e-6, american_barrier, 30),
    Row("Merton American, PDE", 200, PDE, 1e-5, 1e-6, plain(Draw.merton, PDE, **AMERICAN), 10),
    Row("CEV, PDE against SciPy", 300, PDE, 1e-8, 1e-11, by_chi_square),
    Row("CEV barrier, PDE", 100, PDE, 1e-8, 1e-11, barred(Draw.cev, PDE, "up"), 100),
    Row("Local vol, PDE against closed form", 100, PDE, 1e-7, 1e-9, bump),
    Row("Heston, Fourier", 800, FOURIER, 1e-8, 1e-11, plain(Draw.heston, FOURIER)),
    Row("Bates digital, Fourier", 500, FOURIER, 1e-8, 1e-11, plain(Draw.bates, FOURIER, Draw.digital)),
    Row("Heston, PDE against Fourier", 200, PDE, 1e-5, 1e-7, plain(Draw.heston, FOURIER)),
    Row("Bates, PDE against Fourier", 200, PDE, 1e-5, 1e-7, plain(Draw.bates, FOURIER)),
    Row("Heston barrier, PDE", 200, PDE, 1e-5, 1e-7, barred(Draw.heston, PDE, "down"), 30),
    Row("Heston Bermudan, PDE", 200, PDE, 5e-5, 1e-5, bermudan(Draw.heston, 4), 30),
    Row("Heston American, PDE", 200, PDE, 5e-5, 1e-5, plain(Draw.heston, PDE, **AMERICAN), 10),
    Row("Own two-factor model, PDE against Fourier", 100, PDE, 1e-5, 1e-7, own_two_factors),
    Row("American on futures, exercise boundary against PDE", 200, jp.ExerciseBoundary(), 1e-7, 1e-9, on_futures, 10),
    Row("Barrier paid late, PDE against closed form", 200, PDE, 1e-8, 1e-11, paid_late),
    Row("Bachelier, closed form against SciPy", 500, CLOSED, 1e-8, 1e-11, by_images(False)),
    Row("Bachelier barrier, PDE against SciPy", 300, PDE, 1e-8, 1e-11, by_images(True)),
    Row("Bachelier Bermudan, PDE", 200, PDE, 1e-7, 1e-9, lambda draw: normal_early(draw, 6)),
    Row("Bachelier American, PDE", 200, PDE, 1e-5, 1e-6, normal_early, 30),
    # Each of these models is Black-Scholes in disguise, which sends the problem to that model's solver.
    Row("Vanishing vol, up-and-out", 500, PDE, 1e-8, 1e-11, outrun(jp.BlackScholes, "up")),
    Row("Vanishing vol, up-and-out, bare", 500, PDE, 1e-8, 1e-11, outrun(jp.BlackScholes, "up")),
    Row("Vanishing vol, double knock-in, bare", 300, PDE, 1e-8, 1e-11, outrun(jp.BlackScholes, "down up", "in")),
    Row("Vanishing vol, American knock-in", 100, PDE, 1e-5, 1e-6, outrun(jp.BlackScholes, "up", **AMERICAN)),
    Row("Vanishing vol, CEV", 100, PDE, 1e-8, 1e-11, outrun(lambda vol: jp.CEV(vol, 1.0), "down")),
    Row("Vanishing vol, CEV, bare", 100, PDE, 1e-8, 1e-11, outrun(lambda vol: jp.CEV(vol, 1.0), "down")),
    Row("Vanishing vol, Merton", 100, PDE, 1e-8, 1e-11, outrun(lambda vol: jp.Merton(vol, 1e-14, -0.1, 0.2), "up")),
    Row("Vanishing vol, Heston", 50, PDE, 1e-5, 1e-7, outrun(lambda vol: jp.Heston(vol**2, 1, vol**2, 0, 0), "up")),
]

# Where a price is easy and its Greeks are not.
EDGE_ROWS = [
    Row("Beside the boundary, exercise boundary", 600, jp.ExerciseBoundary(), 1e-7, 1e-9, beside_boundary),
    Row("Beside the boundary, PDE against exercise boundary", 600, PDE, 1e-5, 1e-6, beside_boundary),
    Row("Beside a barrier, PDE against closed form", 600, PDE, 1e-8, 1e-11, beside_barrier(BS, CLOSED)),
    Row("Beside a barrier, Heston", 100, PDE, 1e-5, 1e-7, beside_barrier(Draw.heston, PDE), 30),
    Row("A day before a barrier's check", 300, PDE, 1e-7, 1e-9, before_a_date("barrier")),
    Row("A day before a Bermudan date", 300, PDE, 1e-7, 1e-9, before_a_date("exercise")),
    Row("A day before a dividend, American", 300, PDE, 1e-5, 1e-6, before_a_date("dividend"), 30),
]
