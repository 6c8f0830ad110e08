"""The quotes of a fit, and how far a model is from each."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core import checks
from jaxprice._core.arithmetic import epsilon
from jaxprice._core.fields import Record
from jaxprice._core.status import Status
from jaxprice._core.tiling import Tiling, lay_out
from jaxprice._core.trees import leaves
from jaxprice._verbs.inversion import nearest_vol
from jaxprice._verbs.quoting import BlackVols, any_model
from jaxprice._verbs.solving import scale_of, settle, solve_once
from jaxprice.contracts import Option, Vanilla
from jaxprice.market import Market
from jaxprice.methods import ClosedForm
from jaxprice.methods._base import Method, Resolution
from jaxprice.models import Model

# One solve costs about as much as reading this many prices from it.
_SOLVE_COST = 12


class Quotes(Record):
    """Prices or vols, NaN where there is none, with their contracts and weights."""

    values: Array
    weights: Array
    option: Option
    market: Market

    @property
    def counted(self) -> Array:
        return (self.values == self.values) & (self.weights != 0)  # not NaN, in NumPy or JAX


class Compared(NamedTuple):
    """How a model meets each quote."""

    misses: Array  # model minus market; zero where there is no quote
    status: Array
    unit: Array  # the most that the pricer's error could make of a miss, over the tolerance


class Pricer(NamedTuple):
    """The static choices: how to price, and how to turn prices into vols if the quotes are vols."""

    method: Method
    resolution: Resolution
    inverter: tuple[Method, Resolution, BlackVols] | None

    @classmethod
    def choose(
        cls, model: Model, quotes: Quotes, vols: BlackVols | None, method: Method | None, tol: float | None
    ) -> "Pricer":
        option, market = quotes.option, quotes.market
        inverter = None if vols is None else (*settle((option, any_model(vols), market), None, None), vols)
        return cls(*settle((option, model, market), method, tol), inverter)

    def compare(self, model: Model, quotes: Quotes) -> Compared:
        option, market = quotes.option, quotes.market
        quoted = ~jnp.isnan(quotes.values)
        values = jnp.where(quoted, quotes.values, 0.0)
        if self.inverter is None:
            solution = solve_once(option, model, market, self.method, self.resolution)
            misses, status = solution.price - values, solution.status
        elif isinstance(self.inverter[0], ClosedForm) and option.is_plain and option.vanilla_leg is not None:
            misses, status = self._in_european_vols(model, option, self.inverter[2], market, values)
        else:
            solution = solve_once(option, model, market, self.method, self.resolution)
            vols, found = nearest_vol(solution.price, option, self.inverter[2], market, *self.inverter[:2])
            misses = jnp.where(jnp.isnan(vols), 0.0, vols) - values
            status = jnp.where(
                (found != Status.OK) & (solution.status == Status.OK), Status.INACCURATE, solution.status
            )
        impossible = ~jnp.isfinite(values) | ((values < 0) & (self.inverter is not None))
        status = jnp.where(impossible, Status.INVALID_INPUT, status)
        misses = jnp.where(quoted & (status != Status.INVALID_INPUT), misses, 0.0)
        return Compared(
            misses, status, jnp.broadcast_to(10.0 if self.inverter else scale_of(option, model, market), misses.shape)
        )

    def _in_european_vols(
        self, model: Model, option: Option, kind: BlackVols, market: Market, vols: Array
    ) -> tuple[Array, Array]:
        (option, _, market), valid = checks.screen((option, kind, market))
        leg, time = kind.leg(option), option.maturity
        valid &= time > 0
        time = jnp.where(time > 0, time, 1.0)
        # A call and a put share their vol. Only the closed form keeps more digits for the one out of the money.
        exact = isinstance(self.method, ClosedForm)
        forward = market.forward(time)
        outside = Option(Vanilla(leg.strike, leg.strike >= forward), time)
        priced = outside if exact else Option(option.payoff, time)
        solution = solve_once(priced, model, market, self.method, self.resolution)
        price = solution.price
        if not exact:
            price -= market.discount(time) * jnp.where(
                (leg.sign > 0) == (leg.strike >= forward), 0.0, leg.sign * (forward - leg.strike)
            )
        # A price smaller than the pricer's error has no reliable vol, so model and quote are both held above that
        # level.
        floor = scale_of(option, model, market) * (epsilon() ** 3 if exact else 0.1 * self.resolution.tol)
        lost = ~(price > floor)
        implied, _ = kind.by_formula(jnp.where(lost, floor, price), outside, market, None)
        misses = jnp.where(lost, jnp.minimum(implied - vols, 0.0), implied - vols)
        status = jnp.where(lost & (misses < 0) & (solution.status == Status.OK), Status.INACCURATE, solution.status)
        return misses, jnp.where(valid, status, Status.INVALID_INPUT)


class Rows(NamedTuple):
    """A flat list laid out as rows of one maturity, so that each row is one solve."""

    index: Any  # of the quote in each cell; padding repeats one
    padding: Any
    cell: Any  # of each quote


@functools.lru_cache(maxsize=8)
def _rows(maturities: bytes) -> Rows | None:
    maturity = np.frombuffer(maturities)
    counts = np.unique(maturity, return_counts=True)[1]
    # Few widths are offered, so that similar lists mostly share a compiled fit.
    widths = [int(counts[0])] if np.ptp(counts) == 0 else [1, *(w << n for n in range(1, 10) for w in (2, 3))]
    tiling = Tiling(tuple((1, width) for width in widths), call=0.0, solve=_SOLVE_COST, read=1.0, threads=False)
    (_, width), _, source, cell = lay_out(tiling, maturity.shape, [maturity])
    if width == 1 or source is None or cell is None:
        return None
    return Rows(source.reshape(-1, width), (cell[source] != np.arange(source.size)).reshape(-1, width), cell)


def group(quotes: Quotes, size: int) -> tuple[Rows, tuple[bool, ...]] | None:
    """Rows for a concrete flat list, and which leaves are the same along each; None if too few share a maturity."""
    maturity = np.asarray(quotes.option.maturity, float)
    if maturity.shape != (size,) or (rows := _rows(maturity.tobytes())) is None:
        return None

    def shared(value: Any) -> bool:
        if np.shape(value) != (size,) or checks.is_traced(value):
            return False
        table = np.asarray(value)[rows.index]
        return np.array_equal(table, np.broadcast_to(table[:, :1], table.shape), equal_nan=True)

    # Quotes, weights and strikes are left out, lest a coincidence in them cause a compilation.
    plain = len(jax.tree.leaves((quotes.values, quotes.weights, quotes.option.payoff)))
    same = tuple(i >= plain and leaf.broadcasts and shared(leaf.value) for i, leaf in enumerate(leaves(quotes)))
    return rows, same


def in_rows(quotes: Quotes, rows: Rows, same: tuple[bool, ...]) -> Quotes:
    tables = [
        leaf.value[rows.index[:, :1] if flag else rows.index] if leaf.broadcasts and leaf.value.size > 1 else leaf.value
        for leaf, flag in zip(leaves(quotes), same, strict=True)
    ]
    laid = jax.tree.unflatten(jax.tree.structure(quotes), tables)
    return Quotes(jnp.where(rows.padding, jnp.nan, laid.values), laid.weights, laid.option, laid.market)
