"""Greeks of a ladder of barrier puts by autodiff through the PDE, and vanna and volga from a Hessian."""

import jax
import jax.numpy as jnp

import jaxprice as jp

jax.config.update("jax_enable_x64", True)

strikes = jnp.array([90.0, 100.0, 110.0])
ladder = jp.Option(jp.Put(strikes), maturity=1.0, barrier=jp.Barrier(lower=75.0))
greeks = jp.greeks(ladder, jp.BlackScholes(vol=0.2), jp.Market(spot=100.0, rate=0.05), method=jp.PDE())

names = ["price", "delta", "gamma", "theta", "rho", "vega"]
print("strike" + "".join(f"{name:>11}" for name in names))
for i, strike in enumerate(strikes):
    print(f"{strike:6.0f}" + "".join(f"{getattr(greeks, name)[i]:11.5f}" for name in names))


def call(spot, vol):
    return jp.price(jp.Option(jp.Call(100.0), 1.0), jp.BlackScholes(vol), jp.Market(spot, 0.05))


# `greeks(..., also=("vanna", "volga"))` gives these two with error estimates. A Hessian gives any pair of inputs.
(gamma, vanna), (_, volga) = jax.jit(jax.hessian(call, argnums=(0, 1)))(100.0, 0.2)
print(f"a call at the money: gamma {gamma:.5f}, vanna {vanna:.5f}, volga {volga:.5f}")
