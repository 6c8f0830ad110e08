"""One barrier, from pure local vol to full stochastic vol on the same smile. With a file name as argument, draw it."""

import sys

import jax
import numpy as np

import jaxprice as jp

jax.config.update("jax_enable_x64", True)

# A synthetic market, with more skew at short maturities than Heston can have.
market = jp.Market(spot=100.0, rate=0.03)
times = np.array([[0.1], [0.25], [0.5], [1.0]])
quoted = jp.Option(jp.Call(100 * np.exp(times**0.5 * np.linspace(-0.5, 0.3, 13))), times)
bates = jp.Bates(0.03, 2.0, 0.04, 0.6, -0.7, 0.5, -0.1, 0.08)
vols = jp.implied_vol(jp.price(quoted, bates, market), quoted, market)

surface = jp.VolSurface.fit(quoted, market, implied_vols=vols)
heston = jp.calibrate(jp.Heston(0.04, 2.0, 0.04, 0.5, -0.5), quoted, market, implied_vols=vols).model
barrier = jp.Option(jp.Call(100.0), 1.0, barrier=jp.Barrier(upper=120.0))

mixings, prices, smiles = np.linspace(0.0, 1.0, 6), [], []
print("mixing  up-and-out call  worst miss of the smile, vol points")
for mixing in mixings:
    fit = jp.calibrate_leverage(heston, surface, mixing=mixing)
    prices.append(float(jp.price(barrier, fit.model, market)))
    print(f"{mixing:6.1f}  {prices[-1]:15.3f}  {100 * fit.error:.3f}")
    if len(sys.argv) > 1:
        smiles.append(jp.implied_vol(jp.price(quoted, fit.model, market), quoted, market))

if len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(mixings, prices, "o-", label="local stochastic vol")
    left.axhline(jp.price(barrier, surface, market), color="C1", linestyle="--", label="local vol")
    left.axhline(jp.price(barrier, heston, market), color="C2", linestyle=":", label="Heston")
    left.set(title="A one-year call at 100, knocked out at 120", xlabel="mixing", ylabel="price")
    for row, time in enumerate(times[:, 0]):
        strikes = quoted.payoff.strike[row]
        right.plot(strikes, 100 * np.array(smiles)[:, row].T, color=f"C{row}", linewidth=0.8)
        right.plot(strikes, 100 * vols[row], ".", color=f"C{row}", label=f"{time:g} years")
    right.set(title="Quotes (dots), and all six models (lines)", xlabel="strike", ylabel="implied vol, %")
    for axes in (left, right):
        axes.legend(frameon=False)
    figure.savefig(sys.argv[1], dpi=100)
