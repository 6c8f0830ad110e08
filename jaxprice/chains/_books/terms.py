"""One contract, from the words of a book's row or of the command line."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from jaxprice.chains._books.batches import STRIKES, Kind, Reads, Terms
from jaxprice.chains._books.cells import CellReader, Expiry
from jaxprice.chains._books.exotics import autocall_of, reading_of, refuse_stray, window_of, with_product_named
from jaxprice.chains._reading.exchanges.symbols import Contract
from jaxprice.chains._reading.words import KINDS, STYLES
from jaxprice.chains._tables.dates import day_of, header_unit, is_date, moment, tenor
from jaxprice.chains._tables.values import clean, is_missing, key, keyword, reads_as

PAYOFFS = {
    **KINDS,
    **dict.fromkeys(("digitalcall", "binarycall"), "digital-call"),
    **dict.fromkeys(("digitalput", "binaryput"), "digital-put"),
    **dict.fromkeys(("bullspread", "callspread"), "bull-spread"),
    **dict.fromkeys(("assetcall", "assetornothingcall"), "asset-call"),
    **dict.fromkeys(("assetput", "assetornothingput"), "asset-put"),
    **dict.fromkeys(("note", "autocall", "autocallable"), "note"),
    "butterfly": "butterfly",
    "cash": "cash",
}
_STYLES = {**STYLES, "b": "bermudan", "bermudan": "bermudan"}
_KNOCKS = {
    **{spelling: knock for knock in ("out", "in") for spelling in (knock, f"knock{knock}", f"k{knock[0]}")},
    **{
        spelling: f"{side}-and-{knock}"
        for side in ("down", "up")
        for knock in ("out", "in")
        for spelling in (f"{side}and{knock}", side + knock, side[0] + knock[0])
    },
}


class TermReader(CellReader):
    """Reads a whole contract."""

    def read(self, given: Mapping[str, Any], listed: Contract | None = None) -> Terms:
        """`listed` is what the row's symbol says, if it has one."""
        given = {name: cell for name, cell in given.items() if cell is not None and clean(cell) not in ("", "-")}
        given = with_product_named(given)
        listing, overrides = listed and listed.listing, False
        if listed:
            given, overrides = self._with_symbol(given, listed)
        elif "days" in given and "maturity" not in given:
            given["maturity"] = (
                given["days"] if tenor(given["days"]) else f"{self.field(given, 'days', self.number):f}d"
            )
        expiry = self.field(given, "maturity", lambda cell: self.expiry(cell, listing))
        maturity, inner = expiry.years, self._inner(given, expiry)
        if not (payoff := self.field(given, "payoff", lambda cell: keyword(cell, PAYOFFS))):
            raise ValueError(f"{self.label('payoff')} is missing")
        reading, more = (None, {}) if inner else reading_of(self, given, expiry, payoff)
        payoff, numbers = self._payoff(given, payoff, reading)
        if payoff == "note" and given.keys() & {"lower", "barrier"}:  # par is repaid unless the put has knocked in
            given = {"knock": "down-and-in", **given}
            given["rebate"] = self.field(given, "rebate", self.number, 0.0) or numbers[1]
            if self._barrier(given)[1] != "in":
                raise ValueError(f"{self.label('knock')} must be in for a note, whose put the barrier knocks in")
        exercise, dates = self._exercise(given, expiry)
        levels, knock = self._barrier(given)
        watched = self.field(given, "monitoring", lambda cell: self.schedule(cell, expiry), None)
        rebate, window = self.field(given, "rebate", self.number, 0.0), window_of(self, given, expiry)
        stated = {"monitoring": watched, "rebate": rebate, "knock": knock, "window": window}
        if not levels and (stray := next((name for name, value in stated.items() if value), None)):
            raise ValueError(f"{self.label(stray)} needs a barrier: {self.label('lower')} or {self.label('upper')}")
        if "upper_rebate" in given:
            if "upper" not in levels:
                raise ValueError(f"{self.label('upper_rebate')} needs {self.label('upper')}")
            more["upper_rebate"] = self.field(given, "upper_rebate", self.number)
        payment = self.field(given, "payment", lambda cell: self.expiry(cell, listing).years, maturity)
        if payment < maturity or payment > maturity and exercise != "european":
            raise ValueError(f"{self.label('payment')} is for European exercise, and may not come before the maturity")
        if key(given["payoff"]).startswith("autocall"):
            self.field(given, "autocall_times", str)
        kind = Kind(
            *(payoff, exercise, dates, tuple(levels), knock or "out", watched, payment > maturity),
            window=window,
            autocall=autocall_of(self, given, expiry),
            on=inner.kind if inner else reading,
            more=tuple(more),
        )
        barrier = (*levels.values(), rebate) if levels else ()
        return Terms(kind, maturity, numbers, barrier, expiry.days, payment, overrides, tuple(more.values()), inner)

    def _exercise(self, given: Mapping[str, Any], expiry: Expiry) -> tuple[str, tuple[float, ...] | None]:
        dates = self.field(given, "exercise_times", lambda cell: self.schedule(cell, expiry), None)
        exercise = self.field(given, "exercise", lambda cell: keyword(cell, _STYLES), "")
        exercise = exercise or ("bermudan" if dates else "european")
        if (exercise == "bermudan") != bool(dates):
            raise ValueError(f"{self.label('exercise_times')} must be given for Bermudan exercise, and only for it")
        return exercise, dates

    def _inner(self, given: Mapping[str, Any], outer: Expiry) -> Terms | None:
        """The option that a compound is written on."""
        names = {"payoff": "on", **{name: f"inner_{name}" for name in ("strike", "maturity", "exercise")}}
        if key(given.get("on", "")) not in PAYOFFS:
            if stray := next((name for name in names.values() if name != "on" and name in given), None):
                raise ValueError(f"{self.label(stray)} needs {self.label('on')} to be a call or a put")
            return None
        refuse_stray(self, given, (), "an option")
        reader = dataclasses.replace(self, label=lambda name: self.label(names.get(name, name)))
        inner = reader.read({name: given[column] for name, column in names.items() if column in given})
        if inner.maturity <= outer.years:
            raise ValueError(f"{self.label('inner_maturity')} must come after {self.label('maturity')}")
        return inner

    def _with_symbol(self, given: dict[str, Any], listed: Contract) -> tuple[dict[str, Any], bool]:
        """The symbol's terms, and whether a column overrides any. A type such as Margin does not."""
        terms = {"payoff": listed.type, "strike": listed.strike, "maturity": listed.expiry}
        payoff, strike, expiry = (given.get(name, "") for name in terms)
        style = {"exercise": listed.listing.exercise} if listed.listing.exercise else {}
        if not terms.keys() & given.keys():
            return {**style, **given, **terms}, False
        clashes = []
        if (kind := PAYOFFS.get(key(payoff), "cash")) in ("call", "put"):
            clashes += ["payoff"] * (kind != listed.type)
        elif kind != "cash":
            terms["payoff"] = kind
        if reads_as(self.level, strike):
            if math.isclose(self.level(strike), 1000 * listed.strike):
                strike = listed.strike  # in thousandths
            clashes += ["strike"] * (not math.isclose(self.level(strike), listed.strike, rel_tol=1e-6))
        if is_date(expiry):
            written = [
                when for order in ("mdy", "dmy") if reads_as(moment, expiry, order) and (when := moment(expiry, order))
            ]
            # Some brokers give the last day of trading, or the Saturday after.
            clashes += ["maturity"] * all(abs((day_of(when) - listed.expiry).days) > 1 for when in written)
        elif reads_as(self.time, expiry, header_unit(self.label("maturity")) or 1.0):
            terms["maturity"] = expiry
        return {**style, **given, **terms, **{name: given[name] for name in clashes}}, bool(clashes)

    def _payoff(self, given: Mapping[str, Any], payoff: str, reading: Reads | None) -> tuple[str, tuple[float, ...]]:
        count = STRIKES.get(payoff, 1)

        def strikes(cell: Any) -> list[float]:
            if reading and reading.floating and count == 1:
                return [0.0]
            parts = self.parts(clean(cell).replace("/", " ")) if count > 1 else [cell]
            levels = [(self.ratio if reading and reading.is_return else self.level)(part) for part in parts]
            if len(levels) != count or levels != sorted(levels):
                raise ValueError(f"does not suit a {payoff} payoff, which takes {count} strikes in rising order")
            return levels

        levels = self.field(given, "strike", strikes, ... if count else [])
        if payoff == "note":
            return payoff, (*levels, self.field(given, "cash", self.amount, 0.0) or levels[0])
        if payoff == "cash" or payoff.startswith("digital"):
            return payoff, (*levels, self.field(given, "cash", self.number, 1.0))
        if "cash" in given and not is_missing(given["cash"]) and self.field(given, "cash", self.number):
            raise ValueError(f"{self.label('cash')} applies to notes, and to digital and cash payoffs only")
        return ("vanilla", (*levels, float(payoff == "call"))) if payoff in ("call", "put") else (payoff, tuple(levels))

    def _barrier(self, given: Mapping[str, Any]) -> tuple[dict[str, float], str]:
        levels = {name: self.field(given, name, self.level) for name in ("lower", "upper") if name in given}
        side, _, knock = self.field(given, "knock", lambda cell: keyword(cell, _KNOCKS), "").rpartition("-and-")
        named = {"down": "lower", "up": "upper"}.get(side)
        if "barrier" in given:
            if named is None or levels:
                raise ValueError(f"{self.label('barrier')} needs {self.label('knock')} such as down-and-out, alone")
            levels = {named: self.field(given, "barrier", self.level)}
        if levels and named and list(levels) != [named]:
            raise ValueError(f"{self.label('knock')} {side}-and-{knock} takes {self.label(named)} only")
        if levels.get("lower", -math.inf) >= levels.get("upper", math.inf):
            raise ValueError(f"{self.label('upper')} must be above {self.label('lower')}")
        return levels, knock
