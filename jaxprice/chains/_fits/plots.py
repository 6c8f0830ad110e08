"""Pictures of a fit. They are drawn on a bare Figure, which needs no screen and changes no global setting."""

import functools
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from jaxprice.chains._tables.dates import DAYS_A_YEAR
from jaxprice.chains._tables.sheets import FileError
from jaxprice.chains._tables.write import replacing
from jaxprice.models import LocalStochasticVol
from jaxprice.surface import VolSurface
from jaxprice.surface._lookups import read

_MOST_SMILES, _MOST_DENSITIES = 12, 6
_MARKET, _MODEL = "#1f4e79", "#d95f02"
_MONEYNESS = "strike / forward"


def check_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
        raise FileError(f"a plot's name must end in .png, .svg, .pdf or .jpg, got {path}")


def draw(table: pd.DataFrame, title: str, path: str | os.PathLike[str] | None, model: Any) -> Figure:
    """Smiles with their bid-ask bands above. Below, the residuals, beside the vols or the model's own shape."""
    smiles = [smile for _, smile in table.groupby("maturity")]
    shown = np.unique(np.linspace(0, len(smiles) - 1, _MOST_SMILES).round().astype(int))
    down = math.ceil(len(shown) / 4)
    across = math.ceil(len(shown) / down)
    figure = Figure(figsize=(13, 2.5 * down + 5.2), layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(2.5 * down + 0.4, 4.8), squeeze=False).flat
    figure.suptitle(title, fontsize=14, parse_math=False)
    for place, index in enumerate(shown):
        axes = top.add_subplot(down, across, place + 1)
        _smile(axes, smiles[index])
        if place == 0:
            axes.legend(fontsize=8)
    top.supylabel("implied vol (%)", fontsize=10)
    top.supxlabel("strike" + f" ({len(shown)} of {len(smiles)} expiries)" * (len(shown) < len(smiles)), fontsize=10)
    if isinstance(model, VolSurface):
        left, middle, right = bottom.subplots(1, 3)
        _densities(left, model, smiles)
        _over_spot_and_time(middle, functools.partial(_percent, model), table, "Local vol (%)")
    elif isinstance(model, LocalStochasticVol):
        left, middle, right = bottom.subplots(1, 3)
        _over_spot_and_time(left, functools.partial(_percent, model.leverage.target), table, "Local vol (%)")
        _over_spot_and_time(middle, model.leverage, table, "Leverage")
    else:
        _surface(bottom.add_subplot(1, 2, 1, projection="3d"), smiles)
        right = bottom.add_subplot(1, 2, 2)
    _residuals(right, table)
    if path is not None:
        check_name(path)
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=110)
    return figure


def _smile(axes: Any, smile: pd.DataFrame) -> None:
    first, strike = smile.iloc[0], smile["strike"]
    if smile["ask_vol"].notna().any():
        band = 100 * smile["bid_vol"], 100 * smile["ask_vol"]
        axes.fill_between(strike, *band, color=_MARKET, alpha=0.25, linewidth=0, label="bid to ask")
    axes.plot(strike, 100 * smile["vol"], ".", color=_MARKET, markersize=4, label="market")
    axes.plot(strike, 100 * smile["model_vol"], "-" if len(smile) > 1 else "x", color=_MODEL, label="model")
    if "missed" in smile and (missed := smile[smile["missed"]]).size:
        axes.plot(missed["strike"], 100 * missed["vol"], "o", color="crimson", fillstyle="none", label="missed")
    days = f"{first['maturity'] * DAYS_A_YEAR:.0f} days"
    axes.set_title(days if pd.isna(first["expiry"]) else f"{first['expiry']:%Y-%m-%d}, {days}", fontsize=10)
    axes.locator_params(nbins=5)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)


def _surface(axes: Any, smiles: list[pd.DataFrame]) -> None:
    """The model's vols over the strikes that each expiry quotes."""
    x, y, z = np.empty((3, len(smiles), 25))
    for row, smile in enumerate(smiles):
        moneyness = smile["strike"] / smile["forward"]
        x[row], y[row] = np.linspace(moneyness.min(), moneyness.max(), x.shape[1]), smile["maturity"].iloc[0]
        z[row] = 100 * np.interp(x[row], moneyness, smile["model_vol"])
        axes.plot(x[row], y[row], z[row], color="0.25", linewidth=0.5, zorder=3)
    if len(smiles) > 1:
        axes.plot_surface(x, y, z, cmap="viridis", alpha=0.9, linewidth=0, rstride=1, cstride=1)
    axes.set(xlabel=_MONEYNESS, ylabel="years", zlabel="implied vol (%)", title="Model surface")
    axes.view_init(elev=24, azim=-50)
    axes.locator_params(nbins=5)


def _densities(axes: Any, surface: VolSurface, smiles: list[pd.DataFrame]) -> None:
    """Each in units of its own spread, so that a day and a decade share the axes."""
    scores, chosen = np.linspace(-4.5, 3.0, 376), np.unique(np.linspace(0, len(smiles) - 1, _MOST_DENSITIES).round())
    for index, colour in zip(chosen, colormaps["viridis"](np.linspace(0, 0.9, chosen.size)), strict=True):
        smile = smiles[int(index)].sort_values("strike")
        time, forward = smile[["maturity", "forward"]].iloc[0]
        spread = np.interp(forward, smile["strike"], smile["model_vol"]) * np.sqrt(time)
        spots = forward * np.exp(spread * scores)
        density = np.asarray(surface.density(spots, time)) * spots * spread
        axes.plot(scores, density, color=colour, linewidth=1.2, label=f"{time * DAYS_A_YEAR:.0f} days")
    axes.set(xlabel="log(spot / forward), in standard deviations", title="Density")
    axes.legend(fontsize=8)
    axes.grid(alpha=0.25)


def _percent(surface: Any, spots: np.ndarray, times: np.ndarray) -> np.ndarray:
    return 100 * np.asarray(read(surface, "local_vol", spot=spots, time=times))


def _over_spot_and_time(axes: Any, value_at: Any, table: pd.DataFrame, title: str) -> None:
    """Out to three standard deviations, on either side of the forward."""
    expiries = table.drop_duplicates("maturity").sort_values("maturity")
    known = expiries["maturity"].to_numpy()
    edges = np.union1d(np.geomspace(known[0] / 2, known[-1], 100), known)
    times, scores = (edges[1:] + edges[:-1])[:, None] / 2, np.linspace(-3.0, 3.0, 128)
    forwards = np.interp(times, np.append(0.0, known), np.append(expiries["spot"].iloc[0], expiries["forward"]))
    spots = forwards * np.exp(table["model_vol"].median() * np.sqrt(times) * scores)
    vols = np.asarray(value_at(spots, times))
    across = np.linspace(-3.0, 3.0, scores.size + 1)
    mesh = axes.pcolormesh(across, edges * DAYS_A_YEAR, vols, vmax=np.quantile(vols, 0.99), rasterized=True)
    axes.set(xlabel="log(spot / forward), in standard deviations", title=title)
    _in_days(axes)
    axes.figure.colorbar(mesh, ax=axes, extend="max")


def _in_days(axes: Any) -> None:
    axes.set(ylabel="days", yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _residuals(axes: Any, table: pd.DataFrame) -> None:
    error = 100 * (table["model_vol"] - table["vol"])
    limit = max(float(error.abs().quantile(0.98)), 1e-3)
    place = table["strike"] / table["forward"], table["maturity"] * DAYS_A_YEAR
    size = 14 if len(table) > 500 else 40
    dots = axes.scatter(*place, c=error, s=size, cmap="RdBu_r", vmin=-limit, vmax=limit, edgecolor="0.6", linewidth=0.2)
    axes.set(xlabel=_MONEYNESS, title="Residuals")
    _in_days(axes)
    axes.figure.colorbar(dots, ax=axes, label="model less market (vol points)", extend="both")
