"""`jaxprice warm`: solve a synthetic problem of each common kind, which leaves its programs in the cache."""

import functools
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

import jaxprice as jp
from jaxprice import chains
from jaxprice._core import store
from jaxprice.cli._output import progress

Job = tuple[str, Callable[[], Any]]


def warm(kinds: Sequence[str], large: bool, float32: bool) -> None:
    if store.folder() is None:
        raise ValueError(f"there is no cache to fill; set {store.VARIABLE} to a folder")
    if not store.can_write():
        raise ValueError(f"cannot keep programs in {store.folder()}; set {store.VARIABLE} to a folder of your own")
    with jax.enable_x64(not float32), warnings.catch_warnings(action="ignore"):
        for kind in kinds:
            start = time.monotonic()
            with progress(kind) as stage:
                for name, job in _chains() if kind == "chains" else _jobs(kind, large):
                    stage(f"{kind}: {name}")
                    job()
            print(f"{kind}: {time.monotonic() - start:.1f} s", flush=True)
    print(f"programs are in {store.folder()}")


def _batches(large: bool) -> Iterator[tuple[str, Any, Any]]:
    """Strikes and maturities in each of the usual layouts."""
    yield "one option", 100.0, 1.0
    yield "a ladder", np.linspace(90, 110, 6), 1.0
    if large:
        yield "a surface", np.linspace(80, 120, 50), np.linspace(0.25, 1, 20)[:, None]
        yield "a long list", np.linspace(80, 120, 1000), np.linspace(0.25, 1, 1000)


def _jobs(kind: str, large: bool) -> Iterator[Job]:
    black, heston = jp.BlackScholes(0.25), jp.Heston(0.04, 1.5, 0.05, 0.5, -0.7)
    spline = jp.models.SplineVol(np.geomspace(60, 150, 11), np.linspace(0.1, 1, 8), 0.25)
    smiles = jp.VolSurface([0.5, 1.0], 0.25, jp.Market(100.0, 0.04, 0.01))
    model = {"heston": heston, "local-vol": jp.LocalVol(spline), "surface": smiles}.get(kind, black)
    market = jp.Market(100.0, 0.04, 0.01, jp.Dividends([0.2, 0.7], 1.0) if kind == "dividends" else None)
    terms: Any = {
        "american": {"exercise": jp.American()},
        "dividends": {"exercise": jp.American()},
        "barrier": {"barrier": jp.Barrier(lower=70.0)},
        "bermudan": {"exercise": jp.Bermudan([0.25, 0.5, 0.75, 1.0])},
    }.get(kind, {})

    def for_option(name: str, option: jp.Option) -> Iterator[Job]:
        yield f"prices of {name}", lambda: jp.solve(option, model, market)
        if kind != "local-vol":
            yield f"Greeks of {name}", lambda: jp.greeks(option, model, market)
        if kind in ("european", "american", "dividends"):
            yield f"vols of {name}", lambda: jp.implied_vol(jp.price(option, model, market), option, market)

    for name, strike, maturity in _batches(large):
        yield from for_option(name, jp.Option(jp.Put(strike), maturity, **terms))
        if kind == "surface":
            yield f"vols of {name}", functools.partial(smiles.implied_vol, strike, maturity)
    if kind == "heston":
        surface = jp.Option(jp.Call(np.linspace(80, 120, 9)), np.linspace(0.25, 2, 6)[:, None])
        yield "prices of a small surface", lambda: jp.solve(surface, heston, market)
        yield "a fit", lambda: jp.calibrate(heston, surface, market, implied_vols=np.full((6, 9), 0.22), max_steps=1)


def _chains() -> Iterator[Job]:
    """What `jaxprice chain` and `jaxprice calibrate` need."""

    def quotes(exercise: str) -> chains.Quotes:
        return chains.prepare(chains.read(chains.SAMPLE, exercise=exercise))

    yield "American quotes", lambda: quotes("american")
    yield "a Heston fit", lambda: chains.fit(quotes("european"), "heston", lambda *_: None)
    yield "a surface", lambda: chains.fit(quotes("european"), "surface")
