"""Fitting a named model to prepared quotes."""

import dataclasses
import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxprice as jp
from jaxprice.chains._fits.models import limits_reached, model_name, name_of, parameters_of, sensitivities_of
from jaxprice.chains._fits.parametric import fit_parameters
from jaxprice.chains._fits.quoted_range import Quoted
from jaxprice.chains._fits.saved import SavedFit
from jaxprice.chains._fits.slv import fit_slv
from jaxprice.chains._fits.surface import fit_surface
from jaxprice.chains._quotes.prepare import Quotes
from jaxprice.chains._tables.values import clean
from jaxprice.models import Model

_MOST_MIXING = 2.0  # more is likely a percentage


@dataclasses.dataclass(frozen=True, kw_only=True)
class ChainFit(SavedFit):
    """A `SavedFit` with its quotes, as `fit` returns it.

    Attributes:
        model: The model.
        market: The market that it was fitted in.
        date: The day from which times count.
        underlying: The underlying's name.
        summary: How good the fit was.
        time: The date and time from which times count, if the quotes had a time of day.
        venue: Whose hours the expiries keep, if that is known.
        quoted: The strikes and maturities that were fitted.
        table: `Quotes.table` with `model_vol` added, and for a surface, whether each quote is `missed`.
        standard_errors: That of each parameter, by name.
        notes: Whatever was inferred, left out or doubtful.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> jp.chains.fit(quotes, "black-scholes").summary["status"]
        'OK'
    """

    table: pd.DataFrame = dataclasses.field(repr=False)
    standard_errors: dict[str, Any]
    notes: tuple[str, ...]
    _surface_fit: jp.SurfaceFit | None = dataclasses.field(default=None, repr=False, compare=False)

    def vegas(self, option: jp.Option, market: jp.Market | None = None, **settings: Any) -> jax.Array:
        """A surface's bucketed vegas, as `SurfaceFit.vegas` gives them. The last axis follows the rows of `table`."""
        if self._surface_fit is None:
            raise ValueError('bucketed vegas need a surface; fit the model "surface"')
        return self._surface_fit.vegas(option, market, **settings)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the smiles and the residuals, with any density, local vol or leverage. Returns the Matplotlib figure."""
        from jaxprice.chains._fits.plots import draw

        subject = " ".join(clean(part) for part in (self.underlying, self.date) if part)
        title = f"{name_of(self.model)}, {len(self.table)} quotes, {100 * self.summary['rmse_vol']:.2f} vol points rms"
        return draw(self.table, f"{subject}: {title}" if subject else title, path, self.model)


def fit(
    quotes: Quotes,
    model: str = "heston",
    progress: Callable[[int, float], Any] | None = None,
    *,
    mixing: float | None = None,
    beta: float | None = None,
) -> ChainFit:
    """Fit a model to the quotes' implied vols, with their weights. A doubtful fit draws an `AccuracyWarning`.

    Args:
        quotes: What `prepare` returned.
        model: "black-scholes", "bachelier", "cev", "merton", "kou", "heston", "bates", "local-vol", "surface", "sabr",
            "piecewise-heston" or "slv". For "surface" and "slv", prepare the quotes with `for_surface=True`.
        progress: Called after each step with the steps so far, and the weighted root mean square error in vol.
        mixing: For "slv", what Heston's vol of variance is multiplied by; 1 by default.
        beta: For "sabr", a power of the spot to keep to. By default it is fitted.

    Examples:
        >>> quotes = jp.chains.prepare(jp.chains.read(jp.chains.SAMPLE))
        >>> print(f"{jp.chains.fit(quotes, 'heston').model.rho:.1f}")
        -0.7
    """
    name = model_name(model)
    check_settings(name, mixing, beta)
    more: dict[str, Any] = {}
    best: jp.Fit
    if name == "slv":
        best, table, more, notes = fit_slv(quotes, progress, 1.0 if mixing is None else mixing)
    elif name == "surface":
        best, table = fit_surface(quotes, progress)
    else:
        best, table = fit_parameters(name, quotes, progress, beta)
    status = jp.Status(int(best.status))
    if name != "slv":
        notes = limits_reached(best.model)
    if status != jp.Status.OK and more.get("leverage_status", "OK") == "OK":  # the leverage has its own warning
        cause = "stopped short of a minimum" if status == jp.Status.NOT_CONVERGED else "rests on inaccurate prices"
        warnings.warn(f"the {name} fit {cause}; its status is {status.name}", jp.AccuracyWarning, stacklevel=2)
    return ChainFit(
        best.model,
        quotes.market,
        quotes.chain.date,
        quotes.chain.underlying,
        {**errors(table), "status": status.name, "steps": int(best.steps), **more},
        quotes.chain.time,
        quotes.chain.venue,
        Quoted.of(table),
        table=table,
        standard_errors=sensitivities_of(best.standard_errors),
        notes=(*quotes.notes, *notes, *_remarks(best.model, table)),
        _surface_fit=best if isinstance(best, jp.SurfaceFit) else None,
    )


def check_settings(name: str, mixing: float | None, beta: float | None) -> None:
    if mixing is not None and name != "slv":
        raise ValueError(f"--mixing is for the model slv, not {name}")
    if mixing is not None and not 0 <= mixing <= _MOST_MIXING:
        raise ValueError(f"--mixing must be from 0 (local vol) to 1 (Heston's vol of variance), or to 2; got {mixing}")
    if beta is not None and name != "sabr":
        raise ValueError(f"--beta is for the model sabr, not {name}")
    if beta is not None and not 0 <= beta <= 1:
        raise ValueError(f"--beta must be from 0 to 1, got {beta}")


def errors(table: pd.DataFrame) -> dict[str, Any]:
    """How near the model comes to some quotes. A price rises with its vol, so vols tell what is inside bid-ask."""
    miss, quoted = table["model_vol"] - table["vol"], table[table["bid"].notna()]
    inside = quoted["model_vol"].between(quoted["bid_vol"], quoted["ask_vol"].fillna(np.inf))
    return {
        "quotes": len(table),
        "rmse_vol": float(np.sqrt(np.mean(miss**2))),
        "max_vol_error": float(miss.abs().max()),
        "inside_bid_ask": float(inside.mean()) if len(quoted) else None,
    }


def _remarks(model: Model, table: pd.DataFrame) -> list[str]:
    values = parameters_of(model)
    if table["maturity"].nunique() == 1 and (len(values) > 2 or "vols" in values):
        return ["one expiry cannot fix how the smile changes with maturity; trust the fit at that expiry only"]
    return []
