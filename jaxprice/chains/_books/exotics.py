"""The terms of Asians, lookbacks, forward starts, autocallables and barrier windows."""

import re
from collections.abc import Mapping
from typing import Any

from jaxprice.chains._books.batches import Dates, Reads
from jaxprice.chains._books.cells import CellReader, Expiry
from jaxprice.chains._tables.values import key, keyword

_READINGS = {
    **dict.fromkeys(("average", "arithmeticaverage", "arithmetic", "asian", "arithmeticasian"), "average"),
    **dict.fromkeys(("geometricaverage", "geometric", "geometricasian"), "geometric-average"),
    **dict.fromkeys(("maximum", "max"), "maximum"),
    **dict.fromkeys(("minimum", "min"), "minimum"),
    "lookback": "lookback",
    "return": "return",
    "forwardstart": "forward-start",
    "spot": "spot",
    "call": "call",  # a compound, which is read elsewhere
    "put": "put",
}
_PRODUCT = re.compile(r"((?:arithmetic|geometric)?asian|lookback|forwardstart)(call|put)")
_PATH_TERMS = ("fixings", "so_far", "past", "start")


def with_product_named(given: dict[str, Any]) -> dict[str, Any]:
    """A type such as "Asian call" as a payoff and what it reads."""
    match = _PRODUCT.fullmatch(key(given["payoff"])) if "payoff" in given else None
    return {"on": match[1], **given, "payoff": match[2]} if match else given


def is_exotic(given: dict[str, Any]) -> bool:
    """Whether the terms name a payoff on the path or an autocall."""
    return key(with_product_named(given).get("on", "")) not in ("", "spot") or "autocall_times" in given


def refuse_stray(reader: CellReader, given: Mapping[str, Any], allowed: tuple[str, ...], what: str) -> None:
    """Raise for a term of the path that a payoff on `what` would ignore."""
    if stray := next((name for name in _PATH_TERMS if name in given and name not in allowed), None):
        raise ValueError(f"{reader.label(stray)} does not apply to a payoff on {what}; see {reader.label('on')}")


def reading_of(
    reader: CellReader, given: Mapping[str, Any], expiry: Expiry, payoff: str
) -> tuple[Reads | None, dict[str, float]]:
    """What the payoff reads, unless that is the final spot, and its numbers by name."""
    name = reader.field(given, "on", lambda cell: keyword(cell, _READINGS), "") or "spot"
    floating = key(given.get("strike", "")) in ("floating", "float")
    if name == "spot":
        # Many books have a column for the day on which a trade started.
        is_trade_date = key(reader.label("start")) in ("start", "startdate") and reader.label("start")[0] != "-"
        is_trade_date = is_trade_date or reader.is_past(given.get("start", ""))
        refuse_stray(reader, given, ("start",) * is_trade_date, "the final spot")
        return None, {}
    if Reads(name).is_return:
        refuse_stray(reader, given, ("start",), "a return")
        start = reader.field(given, "start", lambda cell: reader.time_before(cell, expiry))
        if start > expiry.years:
            raise ValueError(f"{reader.label('start')} may not come after {reader.label('maturity')}")
        return Reads(name), {"start": start}
    if name == "lookback":  # the extreme that favours the holder
        name = "maximum" if payoff.endswith("put") == floating else "minimum"
    is_mean = name.endswith("average")
    refuse_stray(reader, given, ("fixings", "so_far", "past")[: 2 + is_mean], f"the {name}")
    fixings = reader.field(given, "fixings", lambda cell: reader.schedule(cell, expiry, seasoned=True), None)
    return Reads(name, fixings, floating), _seasoning(reader, given, fixings, is_mean)


def _seasoning(reader: CellReader, given: Mapping[str, Any], fixings: Dates, is_mean: bool) -> dict[str, float]:
    """What is known of the path before today. Fixings that are listed by date count themselves."""

    def count(cell: Any) -> float:
        if (value := reader.number(cell)) < 0 or not value.is_integer():
            raise ValueError("must be a count of fixings")
        return value

    listed = [] if fixings is None else reader.parts(given["fixings"])
    gone = len({reader.date(part) for part in listed if reader.is_past(part)})
    past = reader.field(given, "past", reader.time if fixings is None else count, gone)
    if gone and past != gone:
        raise ValueError(f"{reader.label('past')} is {past:g}, but {gone} of the fixings are past")
    if "so_far" not in given:
        if past:
            raise ValueError(f"{reader.label('so_far')} is missing, though some fixings are past")
        return {}
    if is_mean and not past:
        raise ValueError(f"{reader.label('so_far')} needs {reader.label('past')}, which says what it is the mean of")
    return {"so_far": reader.field(given, "so_far", reader.level), **({"past": float(past)} if is_mean else {})}


def window_of(reader: CellReader, given: Mapping[str, Any], expiry: Expiry) -> Dates:
    def window(cell: Any) -> tuple[float, ...]:
        ends = tuple(0.0 if reader.is_past(part) else reader.time_before(part, expiry) for part in reader.parts(cell))
        if len(ends) != 2 or not ends[0] < ends[1] <= expiry.years + 1e-9:
            raise ValueError("must be a start and a later end, such as 3m 9m, between today and the maturity")
        return ends

    return reader.field(given, "window", window, None)


def autocall_of(reader: CellReader, given: Mapping[str, Any], expiry: Expiry) -> tuple[tuple[float, ...], ...] | None:
    """The dates, the levels and the amounts."""
    if not {"autocall_times", "autocall_levels", "autocall_amounts"} & given.keys():
        return None

    def dates(cell: Any) -> tuple[tuple[float, ...], int]:
        if (times := reader.schedule(cell, expiry, seasoned=True)) is None:
            raise ValueError("must be dates")
        parts = reader.parts(cell)
        gone = sum(map(reader.is_past, parts))
        if len(parts) > 1 and list(times) != [reader.time_before(part, expiry) for part in parts[gone:]]:
            raise ValueError("must be in rising order, since each has its level and its amount")
        return times, gone

    times, gone = reader.field(given, "autocall_times", dates)

    def for_each_date(name: str, parse: Any) -> tuple[float, ...]:
        def values(cell: Any) -> tuple[float, ...]:
            found = tuple(map(parse, reader.parts(cell)))
            if len(found) not in (1, gone + len(times)):
                raise ValueError(f"must be one number, or one for each of the {gone + len(times)} dates")
            return found * len(times) if len(found) == 1 else found[gone:]

        return reader.field(given, name, values)

    levels, amounts = for_each_date("autocall_levels", reader.level), for_each_date("autocall_amounts", reader.amount)
    return (times, levels, amounts) if times else None
