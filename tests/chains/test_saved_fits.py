"""The saved-fit file. The fixtures in data/fits are version 1 as released: they must load, unedited, for ever."""

import datetime as dt
import json
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxprice as jp
from jaxprice.chains import FileError, SavedFit, load
from jaxprice.chains._fits.models import MODELS, name_of
from jaxprice.models import SplineVol

FITS = Path(__file__).parents[1] / "data" / "fits"
HESTON, SURFACE = ((FITS / f"{name}_v1.json").read_text() for name in ("heston", "local_vol"))
MARKET = jp.Market(99.9, jp.Curve([0.1, 1 / 3], [0.03, -0.01]), 0.01, jp.Dividends([0.5], 1.0, 0.01))
EVERY_MODEL = [
    jp.BlackScholes(0.1 + 0.2),
    jp.Bachelier(20.0),
    jp.CEV(2.0, 0.5),
    jp.Merton(0.2, 1.0, -0.1, 1 / 3),
    jp.Kou(0.2, 1.0, 0.3, 10.0, 5.0),
    jp.Heston(0.04, 2.0, 0.06, 0.6, -0.7),
    jp.Bates(0.04, 2.0, 0.06, 0.6, -0.7, 1.0, -0.1, 0.2),
    jp.LocalVol(SplineVol([80, 100, 120], [0.5, 1], [[0.3, 0.2, 0.1], [0.25, 0.2, 1 / 7]])),
    jp.VolSurface([0.5, 1], [np.linspace(0.3, 0.2, 35), np.linspace(0.3, 1 / 4, 35)], MARKET),
    jp.SABR(2.0, 0.5, 0.6, -1 / 3),
    PIECES := jp.PiecewiseHeston(0.04, [0.5, 2], 2.0, [0.04, 0.06], 0.5, [-0.7, -0.5]),
    jp.LocalStochasticVol(PIECES, SplineVol([80, 120], [1], [1.1, 0.9])),
]


def test_version_1_heston():
    fit = load(FITS / "heston_v1.json")
    assert fit.model == jp.Heston(0.04, 2.0, 0.06, 0.6, -0.7)
    assert fit.market == jp.Market(100, jp.Curve([0.5, 2], [0.03, 0.04]), 0.015)
    assert (fit.date, fit.underlying, fit.summary["quotes"]) == (dt.date(2025, 1, 2), "SYNTHETIC", 84)


def test_version_1_surface_means_the_same_between_its_knots():
    fit = load(FITS / "local_vol_v1.json")
    assert fit.market == jp.Market(100, 0.03, jp.Curve([1], [0.01]), jp.Dividends([0.3, 0.8], [1.5, 0], [0, 0.02]))
    assert fit.model.fn(64.0, 1.25) == pytest.approx(0.25)
    assert fit.model.fn(100.0, 0.75) == pytest.approx((0.2 * 0.18) ** 0.5)
    assert fit.model.fn(80.0, 0.25) == pytest.approx(0.2 * 1.6 ** (1 / 2 + 1.5 / 8))  # a cubic with level ends
    assert fit.model.fn(1000.0, 9.0) == pytest.approx(0.16)


def test_version_1_vol_surface_keeps_its_knots():
    fit = load(FITS / "surface_v1.json")
    prices = jp.price(jp.Option(jp.Call([60.0, 100.0, 130.0]), 1.0), fit.model, fit.market)
    np.testing.assert_allclose(prices, [40.890111745, 8.936732351, 0.458785097], atol=1e-8)  # by SciPy's B-splines


@pytest.mark.parametrize("model", EVERY_MODEL, ids=name_of)
def test_round_trips_are_exact(tmp_path, model):
    saved = SavedFit(model, MARKET, dt.date(2025, 1, 2), "Nestlé", {"rmse_vol": 0.01})
    saved.save(tmp_path / "fit.json")
    assert load(tmp_path / "fit.json") == saved


def test_the_round_trips_cover_every_model():
    assert [name_of(model) for model in EVERY_MODEL] == list(MODELS)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, market = tmp_path / "fit.json", jp.Market(100.0)
    path.write_text(HESTON)
    for model in (jp.LocalVol(lambda spot, time: 0.2), jp.BlackScholes([0.1, 0.2]), jp.BlackScholes(float("nan"))):
        with pytest.raises(ValueError, match="SplineVol|one number|finite"):
            SavedFit(model, market).save(path)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(FileError, match="No space"):
        SavedFit(jp.BlackScholes(0.2), market).save(path)
    assert path.read_text() == HESTON and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HESTON.replace('"version": 1', '"version": 2'), "upgrade jaxprice"),
        (HESTON.replace('"xi"', '"sigma"'), "unknown member 'sigma'"),
        (HESTON.replace('"xi"', '"rho"'), "'rho' is given twice"),
        (HESTON.replace("-0.7", "-7"), "rho must be"),
        (HESTON.replace("0.015", "null"), "market.dividend_yield must be one number"),
        (HESTON.replace("[0.5, 2.0]", "[2.0, 0.5]"), "increasing"),
        (SURFACE.replace(", [0.25, 0.18, 0.16]", ""), "a row for each time"),
        (HESTON[:100], "line 5 is not valid JSON"),
        ("[" * 100_000, "nested"),
        ("{}", "not a saved fit"),
    ],
    ids=range(10),
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(FileError, match=message):
        load(tmp_path / "fit.json")


@pytest.mark.long
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_member_gives_a_fit_or_a_refusal(tmp_path_factory, data):
    document = holder = json.loads(data.draw(st.sampled_from([HESTON, SURFACE])))
    name = data.draw(st.sampled_from(["parameters", "market", *holder]))
    while isinstance(holder[name], dict) and holder[name] and data.draw(st.integers(0, 4)):
        holder = holder[name]
        name = data.draw(st.sampled_from(list(holder)))
    plain = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3)
    holder[name] = data.draw(st.recursive(plain, lambda inner: st.lists(inner, max_size=3), max_leaves=4))
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps(document))
    try:
        assert load(path).market.spot > 0
    except FileError as error:
        assert str(path) in str(error)
