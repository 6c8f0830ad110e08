"""The sensitivity of any price to each quote, by reverse differentiation through the pricer and the fit."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxprice._core.compiling import Program
from jaxprice._core.conversion import as_declared
from jaxprice._core.modules import replaced
from jaxprice._verbs.solving import settle, solve_once
from jaxprice.contracts import Option
from jaxprice.implied_vol import implied_vol
from jaxprice.market import Market
from jaxprice.methods import Method, Resolution
from jaxprice.models import BlackScholes
from jaxprice.models._smiles.model import Smiles
from jaxprice.pricing import price, solve
from jaxprice.surface._implicit import following
from jaxprice.surface._quotes import Quoted
from jaxprice.surface._targets import targets_of


def _in_the_table(option: Option, times: Array, rows: Array, market: Market, method: Method, size: Resolution) -> Array:
    def priced(rows: Array) -> Array:
        model = replaced(Smiles, times=times, vols=rows / jnp.sqrt(times)[:, None], market=None)
        return solve_once(option, model, market, method, size).price

    return jax.jacrev(priced)(rows)


def _in_the_quotes(slopes: Array, rows: Array, quoted: Quoted) -> Array:
    def table(move: Array) -> Array:
        return following(rows, targets_of(replaced(quoted, values=quoted.values + move)))

    _, pull_back = jax.vjp(table, jnp.zeros(quoted.weights.shape))
    (found,) = jax.vmap(pull_back)(slopes.reshape(-1, *rows.shape))
    if not quoted.in_vols:
        vols = implied_vol(quoted.mids, quoted.option, quoted.market)
        _, vega = jax.jvp(
            lambda vols: price(quoted.option, BlackScholes(vols), quoted.market), (vols,), (vols * 0 + 1,)
        )
        found *= jnp.nan_to_num(vega)
    return found.reshape(slopes.shape[:-2] + quoted.weights.shape)


_IN_THE_TABLE, _IN_THE_QUOTES = Program(_in_the_table, static=2), Program(_in_the_quotes, static=0)


def vegas(
    surface: Any, rows: Array, quoted: Quoted, option: Option, market: Market, method: Method | None, tol: float | None
) -> Array:
    """The derivative of each price in each quote's vol, with its bid and ask moving alike."""
    solve(option, surface, market, method=method, tol=tol)  # which raises and warns, as traced prices cannot
    option, market = as_declared((option, market))
    slopes = _IN_THE_TABLE(option, surface.times, rows, market, *settle((option, surface, market), method, tol))
    return _IN_THE_QUOTES(slopes, rows, quoted)
