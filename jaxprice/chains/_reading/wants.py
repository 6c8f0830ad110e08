"""All that a file lacks, in one message, with the flag that supplies each."""

from typing import Any

from jaxprice.chains._reading.columns.contents import is_written_date
from jaxprice.chains._reading.columns.meanings import QUOTED, SPANS
from jaxprice.chains._reading.layouts.cells import Layout, tells_sides
from jaxprice.chains._reading.notes import Questions
from jaxprice.chains._reading.settings import Settings
from jaxprice.chains._tables.values import shown


def ask_for_what_is_missing(layout: Layout, facts: dict[str, Any], given: Settings, questions: Questions) -> bool:
    """Returns whether the rows can be read all the same, to find further questions."""
    cells = layout.cells

    def has(*names: str) -> bool:
        return any(name in cells or name in facts or getattr(given, name, None) is not None for name in names)

    columns = {}
    if not cells.keys() & {"strike", "symbol", "moneyness", "delta"}:
        columns["strikes or contract symbols"] = "--column strike=HEADER"
    with_vols = "vol" in cells or {"bid_vol", "ask_vol"} <= cells.keys()
    if not (cells.keys() & {"ask", "price"} or with_vols):
        columns["prices or vols"] = layout.price_flags or "--column price=HEADER (or bid and ask, or vol)"
    elif not (with_vols or tells_sides(cells)):
        both = "bid" if "bid" in cells else next(name for name in QUOTED if name in cells)
        vols = "bid_vol and ask_vol" if both == "bid" else "vol"
        columns["call or put"] = f"--column type=HEADER (or call_{both} and put_{both}, or {vols} if they are vols)"
    if columns:
        seen = ", ".join(shown(column.name) for column in layout.unused[:12])
        question = f"no column is known to hold {', or '.join(columns)}; give {' and '.join(columns.values())}"
        questions.ask(question + f", where the columns not yet used are {seen}" * bool(seen))
    lacking = {}
    if not has("spot", "spot_bid", "underlying_price", "forward") and not _may_list_futures(layout):
        lacking["spot"] = "--spot"
    if not has(*SPANS):
        if not has("date", "last_trade"):
            lacking["quote date"] = "--date"
        if not has("expiry", "symbol"):
            dated = [column.flag("expiry") for column in layout.unused if column.share(is_written_date) > 0.5]
            if "date" in cells and cells["date"].nunique() > 1:
                dated.append(f"--column expiry={layout.used['date']!r}")
            lacking["expiry"] = f"--expiry (or {dated[0]}, if that holds it)" if dated else "--expiry"
    ask_for(lacking, questions)
    return not columns


def _may_list_futures(layout: Layout) -> bool:
    strikes = layout.cells.get("strike")
    return strikes is not None and "type" in layout.cells and bool(strikes.isin(("", "-", "0", "0.0", "0.00", 0)).any())


def ask_for(lacking: dict[str, str], questions: Questions) -> None:
    lacking = {what: flag for what, flag in lacking.items() if f"no {what}" not in " ".join(questions.asked)}
    if lacking:
        questions.ask(f"the file gives no {' and no '.join(lacking)}; supply {' and '.join(lacking.values())}")
