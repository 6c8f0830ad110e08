"""A contract's terms as plain numbers, and the `Option` for one or for a batch of one kind."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import jaxprice as jp
from jaxprice._core.checks import on_host
from jaxprice._core.conversion import as_array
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
}


class Kind(NamedTuple):
    """What the contracts of one batch share."""

    payoff: str
    exercise: str
    exercise_times: tuple[float, ...] | None
    barriers: tuple[str, ...]
    knock: str
    monitoring_times: tuple[float, ...] | None
    paid_later: bool = False


class Terms(NamedTuple):
    kind: Kind
    maturity: float
    payoff: tuple[float, ...]
    barrier: tuple[float, ...]  # the levels, then the rebate
    days: float | None = None  # the whole days to an expiry that was given as a date, in years
    payment: float | None = None
    overrides_symbol: bool = False

    @property
    def levels(self) -> tuple[float, ...]:
        """The strikes and barriers."""
        return self.payoff[: STRIKES.get(self.kind.payoff, 1)] + self.barrier[:-1]


def option_of(batch: Sequence[Terms] | Terms) -> jp.Option:
    """One option, or a batch of one kind."""
    kind: Any = batch.kind if isinstance(batch, Terms) else batch[0].kind
    maturity, payoff, levels = (
        as_array(batch[i] if isinstance(batch, Terms) else np.array([terms[i] for terms in batch]).T) for i in (1, 2, 3)
    )
    exercise: Any = jp.American() if kind.exercise == "american" else jp.European()
    if kind.exercise_times:
        exercise = jp.Bermudan(kind.exercise_times)
    barrier = None
    if kind.barriers:
        named = dict(zip((*kind.barriers, "rebate"), levels, strict=True))
        barrier = jp.Barrier(**named, knock=kind.knock, monitoring_times=kind.monitoring_times)
    payment = batch.payment if isinstance(batch, Terms) else [terms.payment for terms in batch]
    return jp.Option(
        _BUILDERS[kind.payoff](*payoff),
        maturity,
        exercise,
        barrier,
        payment=as_array(payment) if kind.paid_later else None,
    )


def by_market(greeks: jp.Greeks) -> dict[str, Any]:
    """The sensitivity to each rate, yield and dividend, if they were asked for, by names such as "market.rate"."""
    slopes = {} if greeks.market is None else entries(on_host(greeks.market), greeks.price.ndim)
    return {f"market.{name}": slope for name, slope in slopes.items() if name != "spot" and ".times" not in name}
