"""Price a Heston surface and print its implied vols. With a file name as argument, draw it too."""

import sys

import jax
import jax.numpy as jnp

import jaxprice as jp

jax.config.update("jax_enable_x64", True)

market = jp.Market(spot=100.0, rate=0.05, dividend_yield=0.01)
model = jp.Heston(v0=0.04, kappa=2.0, theta=0.05, xi=0.5, rho=-0.7)
strikes, maturities = jnp.linspace(70, 130, 50), jnp.linspace(0.1, 2, 20)
surface = jp.Option(jp.Call(strikes), maturity=maturities[:, None])

solution = jp.solve(surface, model, market)
vols = jp.implied_vol(solution.price, surface, market)

print(f"{vols.size} calls by {type(solution.method).__name__}; largest estimated error {solution.error.max():.1e}")
print("years " + "".join(f"{strike:8.0f}" for strike in strikes[::7]))
for maturity, smile in zip(maturities[::4], vols[::4], strict=True):
    print(f"{maturity:5.2f} " + "".join(f"{vol:8.2%}" for vol in smile[::7]))

if len(sys.argv) > 1:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.7), layout="constrained")
    greeks = jp.greeks(surface, model, market)
    panels = {"implied vol, %": 100 * vols, "gamma": greeks.gamma, "sensitivity to the correlation": greeks.model.rho}
    for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for row in (0, 4, 9, 19):
            axes.plot(strikes, values[row], label=f"{maturities[row]:.1f} years")
        axes.set(title=title, xlabel="strike")
    figure.axes[0].legend(frameon=False)
    figure.savefig(sys.argv[1], dpi=100)
