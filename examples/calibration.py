"""A calibration loop: fit Heston to each day's synthetic quotes, starting from the day before."""

import time

import jax
import numpy as np

import jaxprice as jp

jax.config.update("jax_enable_x64", True)

random = np.random.default_rng(0)
maturities = np.array([[0.1], [0.25], [0.5], [1.0], [2.0]])
strikes = 100 * np.exp(np.linspace(-0.35, 0.25, 11) * np.sqrt(maturities))
surface, market = jp.Option(jp.Call(strikes), maturities), jp.Market(100.0, rate=0.03)


def synthetic_vols(v0):
    """A Heston surface with a tenth of a vol point of noise, and some quotes missing."""
    prices = jp.price(surface, jp.Heston(v0, kappa=2.0, theta=0.05, xi=0.6, rho=-0.7), market)
    vols = jp.implied_vol(prices, surface, market) + random.normal(0, 0.001, strikes.shape)
    return np.where(random.random(strikes.shape) < 0.1, np.nan, vols)


model = jp.Heston(v0=0.1, kappa=1.0, theta=0.1, xi=0.5, rho=-0.5)
print("true v0   fitted v0          kappa  theta   xi     rho     rms (vol points)  steps  seconds  status")
for v0 in (0.04, 0.045, 0.06, 0.09, 0.07):
    vols = synthetic_vols(v0)
    start = time.perf_counter()  # the first day compiles; the rest reuse it
    fit = jp.calibrate(model, surface, market, implied_vols=vols, bounds={"kappa": (0.1, 20.0)})
    model, rms = fit.model, 100 * np.sqrt(np.nanmean(np.square(fit.residuals)))
    print(
        f"{v0:.4f}    {model.v0:.4f} +- {fit.standard_errors.v0:.4f}   {model.kappa:.3f}  {model.theta:.4f}  "
        f"{model.xi:.3f}  {model.rho:.3f}  {rms:<16.3f}  {fit.steps:<5}  {time.perf_counter() - start:<7.3f}  "
        f"{jp.Status(int(fit.status)).name}"
    )
