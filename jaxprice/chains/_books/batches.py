"""A contract's terms as plain numbers, and the `Option` for one or for a batch of one kind."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxprice as jp
from jaxprice._core.checks import on_host
from jaxprice._core.trees import entries

GREEKS = ("delta", "gamma", "theta", "vega", "rho")
STRIKES = {"cash": 0, "bull-spread": 2, "butterfly": 3}
_BUILDERS: dict[str, Callable[..., Any]] = {
    "vanilla": jp.Vanilla,
    "digital-call": jp.DigitalCall,
    "digital-put": jp.DigitalPut,
    "bull-spread": jp.BullSpread,
    "butterfly": jp.Butterfly,
    "cash": jp.Cash,
    "asset-call": jp.AssetCall,
    "asset-put": jp.AssetPut,
    "note": lambda strike, par: jp.Cash(par) - jp.Put(strike) * (par / strike),
}
Dates = tuple[float, ...] | None


class Reads(NamedTuple):
    """What a payoff reads along the path."""

    name: str  # average, geometric-average, maximum, minimum, return or forward-start
    fixings: Dates = None
    floating: bool = False

    @property
    def is_return(self) -> bool:
        return self.name in ("return", "forward-start")


class Kind(NamedTuple):
    """What the contracts of one batch share."""

    payoff: str
    exercise: str
    exercise_times: Dates
    barriers: tuple[str, ...]
    knock: str
    monitoring_times: Dates
    paid_later: bool = False
    window: Dates = None
    autocall: tuple[tuple[float, ...], ...] | None = None  # the dates, the levels and the amounts
    on: Any = None  # a `Reads`, or the `Kind` of a compound's inner option
    more: tuple[str, ...] = ()  # which of so_far, past, start and upper_rebate are given


class Terms(NamedTuple):
    kind: Kind
    maturity: float
    payoff: tuple[float, ...]
    barrier: tuple[float, ...]  # the levels, then the rebate
    days: float | None = None  # the whole days to an expiry that was given as a date, in years
    payment: float | None = None
    overrides_symbol: bool = False
    more: tuple[float, ...] = ()  # as `kind.more` names them
    inner: Any = None  # the `Terms` of the option that a compound is written on

    @property
    def levels(self) -> tuple[float, ...]:
        """The strikes and barriers that are levels of the spot."""
        kind, strikes = self.kind, self.payoff[: STRIKES.get(self.kind.payoff, 1)]
        if self.inner:
            strikes = self.inner.levels
        elif kind.on and (kind.on.floating or kind.on.is_return):
            strikes = ()
        return strikes + self.barrier[:-1] + (kind.autocall[1] if kind.autocall else ())

    @property
    def horizon(self) -> float:
        """The last time at which the spot matters."""
        return self.inner.maturity if self.inner else self.maturity


def option_of(batch: Sequence[Terms] | Terms) -> jp.Option:
    """One option, or a batch of one kind."""

    def each(name: str) -> Any:
        return getattr(batch, name) if isinstance(batch, Terms) else [getattr(terms, name) for terms in batch]

    def numbers(name: str) -> list[Any]:
        return list(np.array(each(name), float).T)

    kind: Any = batch.kind if isinstance(batch, Terms) else batch[0].kind
    more = dict(zip(kind.more, numbers("more"), strict=True))
    exercise: Any = jp.American() if kind.exercise == "american" else jp.European()
    if kind.exercise_times:
        exercise = jp.Bermudan(kind.exercise_times)
    barrier = None
    if kind.barriers:
        named = dict(zip((*kind.barriers, "rebate"), numbers("barrier"), strict=True))
        named |= {"upper_rebate": more.pop("upper_rebate", None), "window": kind.window}
        barrier = jp.Barrier(**named, knock=kind.knock, monitoring_times=kind.monitoring_times)
    return jp.Option(
        _BUILDERS[kind.payoff](*numbers("payoff")),
        each("maturity"),
        exercise,
        barrier,
        payment=each("payment") if kind.paid_later else None,
        on=option_of(each("inner")) if isinstance(kind.on, Kind) else kind.on and _reading(kind.on, more),
        redemption=kind.autocall and jp.Autocall(*kind.autocall),
    )


def _reading(reads: Reads, numbers: dict[str, Any]) -> Any:
    if reads.is_return:
        return jp.Return(**numbers, in_shares=reads.name == "forward-start")
    if reads.name.endswith("average"):
        return jp.Average(reads.fixings, reads.name != "average", reads.floating, **numbers)
    return (jp.Maximum if reads.name == "maximum" else jp.Minimum)(reads.fixings, reads.floating, **numbers)


def by_market(greeks: jp.Greeks) -> dict[str, Any]:
    """The sensitivity to each rate, yield and dividend, if they were asked for, by names such as "market.rate"."""
    slopes = {} if greeks.market is None else entries(on_host(greeks.market), greeks.price.ndim)
    return {f"market.{name}": slope for name, slope in slopes.items() if name != "spot" and ".times" not in name}
