"""The audit's problems with events, windows, two rebates, asset payoffs and compound options."""

import numpy as np
from audit_draws import BS, CLOSED, PDE, Draw, Row, barred

import jaxprice as jp


class Choice(jp.contracts.Event):
    other: jp.Option

    def before(self, held, index, other):
        return held.maximum(other)


def asset(draw):
    return jp.AssetPut(draw.strike)


def two_rebates(draw):
    barrier = draw.barrier("down up")
    barrier = jp.Barrier(
        barrier.lower, barrier.upper, rebate=barrier.rebate, upper_rebate=draw.even(0, 0.2) * draw.spot
    )
    return draw.problem(BS, barrier=barrier), CLOSED


def windowed(model, sides, knock="out", **terms):
    def build(draw):
        own, start = draw.barrier(sides, knock), draw.maturity * draw.spread(1e-3, 1) * (draw.even(0, 1) < 0.8)
        window = start, start + draw.maturity * draw.spread(3e-3, 3)
        barrier = jp.Barrier(own.lower, own.upper, knock, own.rebate, window=window)
        return draw.problem(model, barrier=barrier, **terms), PDE

    return build


def autocall(model, count, knock_in=None, dividends=False):
    """The levels are shared by a batch, so their distance varies through the spot."""

    def build(draw):
        times = draw.dates(count)
        draw.spot = 100 * np.exp(0.5 * draw.width * draw.random.normal(size=draw.size))
        paid = jp.Dividends(2 * draw.random.uniform(np.arange(4), np.arange(1, 5)) / 4, 1.0) if dividends else None
        draw.market = jp.Market(draw.spot, draw.market.rate, draw.market.dividend_yield, paid)
        dates = {"dates": times}.get(knock_in)
        barrier = knock_in and jp.Barrier(draw.even(50, 90), knock="in", rebate=100.0, monitoring_times=dates)
        called = jp.Autocall(times, np.linspace(105, 85, count), 100 + 10 * times)
        return draw.problem(model, lambda _: 100 - jp.Put(100.0), barrier=barrier, redemption=called), PDE

    return build


def fading_skew(draw):
    return FadingSkew(np.minimum(draw.vol, 0.5), draw.spot, draw.even(0, 1))


class FadingSkew(jp.models.OneFactorModel):
    vol: np.ndarray = jp.models.parameter(0.0)
    centre: np.ndarray = jp.models.parameter(0.0)
    skew: np.ndarray = jp.models.parameter()

    def local_vol(self, spot, time):
        return self.vol * (0.7 + 0.5 / (1 + 2 * time)) * (spot / self.centre) ** -self.skew


def compound(model, truth, **terms):
    def build(draw):
        inner, own, market = draw.problem(model, **terms)
        first = draw.maturity * np.where(draw.coin(), draw.spread(1e-3, 1), 1 - draw.spread(1e-3, 1))
        strike = draw.spot * draw.width * draw.spread(0.01, 1)
        return (jp.Option(jp.Vanilla(strike, draw.coin()), first, on=inner), own, market), truth

    return build


def chooser(draw):
    """By parity, a call and a put that expires on the day of the choice (Rubinstein 1991)."""
    (time,) = draw.dates(1) / 2
    draw.maturity = time + draw.spread(1e-3, 3)
    market, model, rest = draw.market, draw.black_scholes(), draw.maturity - time
    put = jp.Option(jp.Put(draw.strike * np.exp((market.dividend_yield - market.rate) * rest)), time)
    truth = jp.price(jp.Option(jp.Call(draw.strike), draw.maturity), model, market)
    truth += np.exp(-market.dividend_yield * rest) * jp.price(put, model, market)
    choice = Choice(time, jp.Option(jp.Put(draw.strike), draw.maturity))
    return (jp.Option(jp.Call(draw.strike), draw.maturity, events=choice), model, market), np.asarray(truth)


def american_with_idle_event(draw):
    never = jp.Autocall(draw.dates(3), 1e30, 0.0)
    option, model, market = draw.problem(BS, exercise=jp.American())
    terms = jp.Option(option.payoff, option.maturity, jp.American(), redemption=never)
    return (terms, model, market), (jp.ExerciseBoundary(), (option, model, market))


AMERICAN = {"exercise": jp.American()}
ROWS = [
    Row(
        "Asset put with a barrier, PDE against closed form",
        300,
        PDE,
        1e-8,
        1e-11,
        barred(BS, CLOSED, "up", "in", asset),
    ),
    Row("Two rebates, PDE against closed form", 300, PDE, 1e-8, 1e-11, two_rebates),
    Row("Window, down-and-out", 400, PDE, 1e-7, 1e-9, windowed(BS, "down")),
    Row("Window, double knock-in", 200, PDE, 1e-7, 1e-9, windowed(BS, "down up", "in")),
    Row("Window, Merton", 50, PDE, 1e-7, 1e-9, windowed(Draw.merton, "up"), 100),
    Row("Window, American", 100, PDE, 1e-5, 1e-6, windowed(BS, "down", **AMERICAN), 30),
    Row("Window, Heston", 30, PDE, 1e-5, 1e-7, windowed(Draw.heston, "down"), 30),
    Row("Autocall, knock-in on dates, dividends", 200, PDE, 1e-7, 1e-9, autocall(BS, 8, "dates", True)),
    Row("Autocall, local vol, continuous knock-in", 100, PDE, 1e-7, 1e-9, autocall(fading_skew, 24, "always"), 100),
    Row("Autocall, local vol, in a bare call", 40, PDE, 1e-7, 1e-9, autocall(fading_skew, 12, "dates", True), 100),
    Row("Autocall, CEV", 100, PDE, 1e-7, 1e-9, autocall(Draw.cev, 12, "always"), 100),
    Row("Autocall, Kou", 50, PDE, 1e-7, 1e-9, autocall(Draw.kou, 8), 100),
    Row("Autocall, Heston", 30, PDE, 1e-5, 1e-7, autocall(Draw.heston, 8), 30),
    Row("Chooser, PDE against closed form", 300, PDE, 1e-7, 1e-9, chooser),
    Row("Compound, PDE against closed form", 400, PDE, 1e-7, 1e-9, compound(BS, CLOSED)),
    Row("Compound, CEV", 50, PDE, 1e-7, 1e-9, compound(Draw.cev, PDE), 100),
    Row("Compound, Heston", 30, PDE, 1e-5, 1e-7, compound(Draw.heston, PDE), 30),
    Row("American beside an event, PDE against exercise boundary", 60, PDE, 1e-5, 1e-6, american_with_idle_event),
]
