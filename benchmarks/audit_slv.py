"""The audit's problems for `LocalStochasticVol`. A calibrated one's Europeans have its target's prices for a truth."""

import jax.numpy as jnp
import numpy as np
from audit_draws import AMERICAN, FOURIER, PDE, Draw, Row, barred, plain

import jaxprice as jp


def constant(draw):
    """A constant leverage gives another Heston."""
    option, heston, market = draw.problem(Draw.heston)
    size = draw.spread(0.4, 2.5)
    scaled = jp.Heston(heston.v0 * size**2, heston.kappa, heston.theta * size**2, heston.xi * size, heston.rho)
    return (option, jp.LocalStochasticVol(heston, size), market), (FOURIER, (option, scaled, market))


def on_one_underlying(draw, dividends=False):
    """A leverage is shared by a batch, so the contracts differ and the market does not."""
    draw.spot, draw.maturity = np.full(draw.size, 100.0), draw.spread(0.005, 3)
    draw.width = 0.22 * draw.maturity**0.5
    draw.strike = 100 * np.exp(draw.width * draw.random.normal(size=draw.size))
    paid = jp.Dividends([0.1, 0.6, 1.1, 2.1], 1.5, 0.01) if dividends else None
    draw.market = jp.Market(100.0, jp.Curve([0.3, 1, 4], [0.02, 0.04, 0.03]), 0.01, paid)
    skews = 1 - draw.random.uniform(0.15, 0.3, (5, 1)) * np.tanh(np.linspace(-3, 3, 35))
    surface = jp.VolSurface([0.02, 0.1, 0.5, 1, 3], draw.random.uniform(0.19, 0.25, (5, 1)) * skews, draw.market)
    return jp.Heston(*draw.random.uniform((0.02, 1.5, 0.03, 0.6, -0.8), (0.08, 4, 0.08, 1.1, -0.4))), surface


def calibrated(build, mixing=1.0, dividends=False, against_target=False):
    def built(draw):
        heston, surface = on_one_underlying(draw, dividends)
        model = jp.calibrate_leverage(heston, surface, mixing=mixing, horizon=3.0).model
        (option, _, market), truth = build(lambda _: model)(draw)
        return (option, model, market), (None, (option, surface, market)) if against_target else truth

    return built


def by_formula(draw):
    heston, _ = on_one_underlying(draw)
    model = jp.LocalStochasticVol(heston, lambda spot, time: (spot / 100) ** -0.4 * (1 + 0.3 * jnp.exp(-3 * time)))
    return draw.problem(lambda _: model, barrier=draw.barrier("down")), PDE


def with_an_event(draw):
    """A function that does not list its one-day event. Black's formula at the total variance is the truth."""
    heston, _ = on_one_underlying(draw)
    start, move, day = draw.random.uniform(0.05, 1.0), draw.random.uniform(0.1, 0.2), 1 / 365
    target = jp.LocalVol(lambda _, time: jnp.sqrt(0.04 + move**2 / day * ((time > start) & (time < start + day))))
    model = jp.calibrate_leverage(heston, target, draw.market, horizon=3.0).model
    option, _, market = draw.problem(lambda _: model)
    variance = 0.04 * draw.maturity + move**2 * np.clip((draw.maturity - start) / day, 0.0, 1.0)
    return (option, model, market), np.asarray(
        jp.price(option, jp.BlackScholes((variance / draw.maturity) ** 0.5), market)
    )


def european(model):
    return plain(model, PDE)


def up_and_out(model):
    return barred(model, PDE, "up")


ROWS = [
    Row("SLV with a constant leverage, against Heston", 100, PDE, 1e-5, 1e-6, constant),
    Row("SLV barrier, PDE", 40, PDE, 1e-5, 1e-6, by_formula, 30),
    Row("Calibrated SLV, against its surface", 500, PDE, 5e-5, 2e-5, calibrated(european, against_target=True)),
    Row(
        "Calibrated SLV with dividends, against its surface", 500, PDE, 5e-5, 2e-5, calibrated(european, 1, True, True)
    ),
    Row("Calibrated SLV with an event, against Black", 500, PDE, 5e-5, 2e-5, with_an_event),
    Row("Calibrated SLV barrier, PDE", 40, PDE, 5e-5, 1e-5, calibrated(up_and_out), 20),
    Row("Unmixed SLV barrier, against local vol", 40, PDE, 5e-5, 1e-5, calibrated(up_and_out, 0, False, True), 50),
    Row(
        "Unmixed SLV American, against local vol",
        20,
        PDE,
        5e-5,
        2e-5,
        calibrated(lambda model: plain(model, PDE, **AMERICAN), 0, True, True),
        10,
    ),
]
