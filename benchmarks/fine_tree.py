"""American calls and puts with dividends on a fine explicit tree, which shares no code or design with the library."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

WIDTH = 6.0  # standard deviations each way


def by_tree(strike, is_call, maturity, vol, spot, rate, dividend_yield, times, cash, share=0.0, rates=None, nodes=1600):
    """Prices, and a bound on their error. `rates`, if given, holds the short rate before each date and after the last.

    Each is extrapolated from trees of `nodes` and half as many, and the bound compares that with a coarser pair.
    """
    terms = np.broadcast_arrays(strike, np.where(is_call, 1.0, -1.0), maturity, vol, spot, rate, dividend_yield)
    dates = np.broadcast_arrays(times, cash, share), np.zeros(len(times) + 1) if rates is None else rates
    fine, middle, coarse = (_each([np.ravel(part) for part in terms], *dates, nodes // n) for n in (1, 2, 4))
    best, rough = (4 * fine - middle) / 3, (4 * middle - coarse) / 3
    return (np.reshape(part, terms[0].shape) for part in (best, abs(best - rough) / 4 + abs(fine - middle) / 30))


@functools.partial(jax.jit, static_argnums=3)
def _each(terms, dividends, rates, nodes):
    return jax.lax.map(lambda one: _price(*one, *dividends, rates, nodes), terms)


def _cubic(values, place):
    """`values` at a fractional index."""
    first = jnp.clip(jnp.floor(place).astype(int) - 1, 0, len(values) - 4)
    t, (a, b, c, d) = place - first, (values[first + k] for k in range(4))
    return a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * (d - 3 * c + 3 * b - a)))


def _price(strike, sign, maturity, vol, spot, rate, dividend_yield, times, cash, share, rates, nodes):
    due, spread = times <= maturity, vol * jnp.sqrt(maturity)
    reach = WIDTH * spread + spread**2 / 2 + (jnp.abs(rate - dividend_yield) + jnp.abs(rates).max()) * maturity
    bottom = spot * jnp.exp(-reach) * jnp.prod(1 - share * due) - jnp.sum(cash * due)
    low = jnp.log(jnp.maximum(bottom, jnp.minimum(spot * jnp.exp(-reach), jnp.max(cash) / 200)) / strike)
    # An even mesh in the log spot. The strike is on a node of it, and of those with a half and a quarter of the nodes.
    length = jnp.log(spot / strike) + reach - low
    low, gap = jnp.floor(low / length * 100) * length / 100, length / nodes
    spots = strike * jnp.exp(low + gap * np.arange(nodes + 1))
    paid = jnp.maximum(sign * (spots - strike), 0.0)

    def stretch(value, each):
        start, stop, short_rate, amount, kept = each
        after = spots * kept - amount
        line = value[0] + (value[1] - value[0]) * (jnp.maximum(after, 0.0) - spots[0]) / (spots[1] - spots[0])
        value = jnp.where(after > spots[0], _cubic(value, jnp.log(jnp.maximum(after, spots[0]) / spots[0]) / gap), line)
        steps = jnp.ceil(1.2 * (stop - start) * vol**2 / gap**2).astype(int) + 20 * (stop > start)
        dt = (stop - start) / jnp.maximum(steps, 1)
        # The chances of a move up and down give the right forward and variance.
        moves, growth = vol**2 * dt / gap**2, jnp.expm1((short_rate - dividend_yield) * dt)
        up = (growth - moves * jnp.expm1(-gap)) / (2 * jnp.sinh(gap))
        up, down, stay = jnp.exp(-short_rate * dt) * jnp.stack([up, moves - up, 1 - moves])

        def step(_, value):
            first, last = value[:1] + (value[:1] - value[1:2]) / jnp.exp(gap), value[-1:] - value[-2:-1]
            padded = jnp.concatenate([first, value, value[-1:] + last * jnp.exp(gap)])
            return jnp.maximum(down * padded[:-2] + stay * value + up * padded[2:], paid)

        return jax.lax.fori_loop(0, steps, step, jnp.maximum(value, paid)), None

    ends = jnp.minimum(jnp.concatenate([jnp.zeros(1), times, maturity[None]]), maturity)
    each = ends[:-1], ends[1:], rate + rates, jnp.append(cash * due, 0.0), jnp.append(1 - share * due, 1.0)
    value, _ = jax.lax.scan(stretch, paid, each, reverse=True)
    return jnp.maximum(_cubic(value, jnp.log(spot / spots[0]) / gap), jnp.maximum(sign * (spot - strike), 0.0))
