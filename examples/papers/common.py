"""What the scripts of the five papers share: the command line, errors, tables and figures."""

import argparse
import functools
from pathlib import Path

import jax
import numpy as np

import jaxprice as jp

jax.config.update("jax_enable_x64", True)


def run(description, parts, argv=None):
    """Call each of `parts` with the parsed command line, which has `quick` and `figures`."""
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="only a row or two of the main tables")
    parser.add_argument("--figures", type=Path, metavar="DIR", help="draw the figures into this directory")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="PART", help=", ".join(names))
    args = parser.parse_args(argv)
    for part in parts:
        if part.__name__ in args.only:
            part(args)


def spots_around(strike, count=21):
    """Spots from half the strike to one and a half times it, closest together at the strike."""
    return strike * (1 + 0.5 * np.sinh(np.linspace(-3, 3, count)) / np.sinh(3))


@functools.partial(jax.jit, static_argnums=(0, 4))
def prices(method, option, model, market, tol=None):
    """Under jit, so that a deliberately coarse method neither warns nor pays for an error estimate."""
    return jp.price(option, model, market, method=method, tol=tol)


def errors(method, option, model, market, truth=None):
    """The size of each price's error, against the closed form unless `truth` is given."""
    if truth is None:
        truth = prices(jp.ClosedForm(), option, model, market, 1e-11)
    return np.abs(np.asarray(prices(method, option, model, market, 1e-11)) - np.asarray(truth))


def worst_error(method, option, model, market, truth=None):
    return errors(method, option, model, market, truth).max()


def heading(title):
    print(f"\n{title}\n  {'':<46}{'ours':>9}{'published':>11}{'ratio':>9}")


def row(label, ours, published=None, note=""):
    """Print our error beside the published one, and return ours."""
    beside = f"{'':20}" if published is None else f"{published:11.1e}{ours / published:9.2g}"
    print(f"  {label:<46}{ours:9.1e}{beside}  {note}".rstrip(), flush=True)
    return ours


def canvas(panels=1):
    """A figure and its row of axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(1 + 4.8 * panels, 4.2), layout="constrained")
    return figure, figure.subplots(1, panels, squeeze=False)[0]


def save(args, name, figure):
    args.figures.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.figures / f"{name}.png", dpi=110)
    print(f"  drew {args.figures / name}.png")


def draw(args, name, xlabel, panels, log_x=False):
    """Draw errors, if figures were asked for. `panels` is {title: {label: (x, ours) or (x, ours, published)}}."""
    if args.figures is None:
        return
    figure, all_axes = canvas(len(panels))
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        for label, (x, ours, *published) in curves.items():
            (line,) = axes.plot(x, ours, "o-", markersize=4, label=label)
            for theirs in published:
                axes.plot(x, theirs, "x:", color=line.get_color())
        if any(len(curve) > 2 for curve in curves.values()):
            axes.plot([], [], "x:", color="grey", label="published")
        axes.set(title=title, xlabel=xlabel, ylabel="largest error", xscale="log" if log_x else "linear", yscale="log")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    save(args, name, figure)
