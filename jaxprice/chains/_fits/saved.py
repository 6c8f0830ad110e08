"""A fitted model with its market, and the JSON file that holds it. Every later release must load version 1."""

import dataclasses
import datetime as dt
import json
import os
from typing import Any

import jaxprice as jp
from jaxprice._core.checks import raise_if_invalid
from jaxprice.chains._fits.documents import market_document, market_from, model_document, model_from
from jaxprice.chains._fits.quoted_range import Quoted
from jaxprice.chains._reading.exchanges.listings import VENUES
from jaxprice.chains._tables.sheets import FileError, read_bytes, text_stream
from jaxprice.chains._tables.write import replacing
from jaxprice.models import Model

_FORMAT, _VERSION = "jaxprice-fit", 1
_MAX_BYTES = 50_000_000


@dataclasses.dataclass(frozen=True)
class SavedFit:
    """A model and the market that it was fitted in.

    Args:
        model: The model.
        market: The market that it was fitted in.
        date: The day from which times count.
        underlying: The underlying's name.
        summary: How good the fit was.
        time: The date and time from which times count, if the quotes had a time of day.
        venue: "us", "india" or "crypto", if it is known whose hours the expiries keep.
        quoted: The strikes and maturities that were fitted, so that prices far from them can be marked.

    Examples:
        >>> jp.chains.SavedFit(model, market).save("fit.json")
        >>> jp.chains.load("fit.json").model
        BlackScholes(vol=0.2)
    """

    model: Model
    market: jp.Market
    date: dt.date | None = None
    underlying: str | None = None
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)
    time: dt.datetime | None = None
    venue: str | None = None
    quoted: Quoted | None = dataclasses.field(default=None, repr=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole, or leave an existing one as it was."""
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            **model_document(self.model),
            "market": market_document(self.market),
            "date": self.date and f"{self.date:%Y-%m-%d}",
            "underlying": self.underlying,
            "summary": self.summary,
            "time": self.time and self.time.isoformat(),
            "venue": self.venue,
            "quoted": self.quoted and self.quoted.document(),
        }
        _from_document(document)  # never write what cannot be loaded
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(document, indent=2, allow_nan=False) + "\n", encoding="ascii")


def load(path: str | os.PathLike[str]) -> SavedFit:
    """Read a saved fit.

    Args:
        path: A file written by `SavedFit.save` or `jaxprice calibrate --save`.

    Examples:
        >>> jp.chains.SavedFit(model, market).save("fit.json")
        >>> print(jp.chains.load("fit.json").market.spot)
        100.0
    """
    stream = text_stream(read_bytes(path, _MAX_BYTES), None, [])
    try:
        return _from_document(json.loads(stream.read(), object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise FileError(f"{path} is not a saved fit: line {error.lineno} is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise FileError(f"{path} is not a saved fit: it is nested too deeply") from None
    except (ValueError, OverflowError) as error:
        raise FileError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise ValueError(f"{name!r} is given twice")
        members[name] = value
    return members


def _from_document(document: Any) -> SavedFit:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f'not a saved fit, which has "format": "{_FORMAT}"; write one with jaxprice calibrate --save')
    if (version := document.get("version")) != _VERSION:
        newer = isinstance(version, int) and version > _VERSION
        raise ValueError(f"version {version!r} is not the known version, {_VERSION}" + "; upgrade jaxprice" * newer)
    market = market_from(document.get("market"), "market")
    model = model_from(document, "", market)
    raise_if_invalid((model, market))
    date, underlying, summary = (document.get(field) for field in ("date", "underlying", "summary"))
    try:
        date = None if date is None else dt.date.fromisoformat(date)
    except (TypeError, ValueError):
        raise ValueError(f"date must read like 2025-01-31, got {date!r}") from None
    if not isinstance(underlying, str | None) or not isinstance(summary, dict | None):
        raise ValueError("underlying must be text, and summary an object")
    return SavedFit(model, market, date, underlying, summary or {}, *_setting(document))


def _setting(document: dict[str, Any]) -> tuple[dt.datetime | None, str | None, Quoted | None]:
    """The time, the venue and what was quoted, any of which a file may lack."""
    time, venue, quoted = (document.get(field) for field in ("time", "venue", "quoted"))
    try:
        time = None if time is None else dt.datetime.fromisoformat(time)
    except (TypeError, ValueError):
        raise ValueError(f"time must read like 2025-01-31T15:45:00-05:00, got {time!r}") from None
    if venue not in (None, *VENUES):
        raise ValueError(f"venue must be one of {', '.join(VENUES)}, got {venue!r}")
    return time, venue, None if quoted is None else Quoted.from_document(quoted)
