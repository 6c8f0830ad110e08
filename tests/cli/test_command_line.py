"""The commands, run as a user types them."""

import json
import math
import os
import shlex
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import jaxprice as jp
from jaxprice import chains
from jaxprice.chains._fits.models import MODELS
from jaxprice.cli import _commands, _output, _price
from jaxprice.cli._app import run

PLAIN = "price --spot 100 --strike 100 --maturity 1 --vol 0.2"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXPRICE_DEBUG", "")

    def typed(line):
        code = run(shlex.split(line))
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in line and out else out, err

    return typed


def test_from_a_chain_to_a_priced_book(command):
    code, report, _ = command("calibrate --save fit.json --plot fit.png --json")
    assert code == 0 and (report["model"], report["spot"], report["options_read"]) == ("heston", 100, 250)
    assert report["rmse_vol"] < 0.003 and report["quotes"] + sum(report["dropped"].values()) == 250
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    saved = chains.load("fit.json")
    assert saved.model.rho == report["parameters"]["rho"]

    Path("book.csv").write_text("id,type,strike,expiry,quantity\n[bold]a,put,95,2026-01-02,2\nb,put,x,1,1\n")
    code, out, err = command("price book.csv --fit fit.json")
    expected = float(jp.price(jp.Option(jp.Put(95.0), 1.0), saved.model, saved.market))
    assert code == 0 and f"{expected:.7g}" in out and "[bold]a" in out and "strike 'x' is not a number" in out
    assert "1 of 2 rows have no price" in err
    _, book, _ = command("price book.csv --fit fit.json --out priced.xlsx --json")
    assert book["totals"]["value"] == pytest.approx(2 * expected) and book["rows"][1]["price"] is None
    assert sorted(os.listdir()) == ["book.csv", "fit.json", "fit.png", "priced.xlsx"]


@pytest.mark.long
def test_piecewise_heston_from_a_chain_and_from_flags(command):
    code, report, _ = command("calibrate --model piecewise-heston --save fit.json --json")
    assert code == 0 and report["rmse_vol"] <= command("calibrate --json")[1]["rmse_vol"]
    lists = {name: ",".join(map(repr, np.ravel(each).tolist())) for name, each in report["parameters"].items()}
    flags = " ".join(f"--{name}={each}" for name, each in lists.items())
    contract = "price --strike 100 --maturity 1 --spot 100 --rate 0.03 --dividend-yield 0"
    code, out, _ = command(f"{contract} --fit fit.json")
    assert code == 0 and "d/d theta[1]" in out and out == command(f"{contract} --model piecewise-heston {flags}")[1]


@pytest.mark.long
def test_a_local_vol_surface_from_a_matrix(command):
    Path("vols.csv").write_text("Spot: 100\nRate: 3%\nstrike,6m,1y\n90,22,22.5\n100,20,21\n110,19,20\n")
    code, out, err = command("calibrate vols.csv --model local-vol --save fit.json --plot fit.svg")
    saved = chains.load("fit.json")
    assert code == 0 and "warning" not in err and f"{saved.model.fn.vols[0, 0]:.1%}" in out
    assert saved.summary["rmse_vol"] < 1e-3 and saved.market == jp.Market(100, 0.03)
    assert saved.model.fn(90.0, 0.25) > 0.22 and saved.model.fn(110.0, 0.25) < 0.19  # steeper than the smile


@pytest.mark.long
def test_a_surface_lists_what_it_misses_and_prices_from_its_file(command):
    chain = chains.SAMPLE.read_text().splitlines()
    line = next(i for i, row in enumerate(chain) if "2025-06-20,put,97," in row)
    chain[line] = chain[line].rsplit(",", 2)[0] + ",5.5,5.6"
    Path("chain.csv").write_text("\n".join(chain))
    code, report, _ = command("calibrate chain.csv --model surface --save fit.json --plot fit.png --json")
    assert code == 0 and [(each["line"], each["strike"]) for each in report["missed"]] == [(line + 1, 97)]
    assert report["inside_bid_ask"] == pytest.approx(1 - 1 / report["quotes"]) and Path("fit.png").exists()
    assert "1 missed" in command("calibrate chain.csv --model surface")[1]
    _, priced, _ = command("price --fit fit.json --payoff put --strike 90 --maturity 0.7 --json")
    truth = jp.price(jp.Option(jp.Put(90.0), 0.7), jp.Heston(0.04, 2.0, 0.06, 0.6, -0.7), jp.Market(100, 0.04, 0.015))
    assert priced["price"] == pytest.approx(float(truth), abs=0.05) and priced["status"] == "OK"


@pytest.mark.long
def test_tables(command):
    _, out, err = command("calibrate")
    assert "synthetic" in err and "rho" in out and "2025-03-21" in out and "inside bid-ask" in out
    _, out, _ = command("chain --min-days 60 --out quotes.csv")
    assert "250 options, 6 expiries" in out and "expiry cut" in out and "2025-01-17" not in out
    assert chains.read("quotes.csv", date="2025-01-02").expiries == 4


def test_a_chain_with_nothing_to_fit_is_still_described(command):
    code, report, _ = command("chain --date 2030-01-01 --json")
    assert (code, report["options_read"], report["expiries"], report["quotes"]) == (0, 250, 6, 0)
    assert "250 expired" in report["notes"][-1]


def test_one_price(command):
    _, report, _ = command(f"{PLAIN} --rate 5% --json")
    assert report["status"] == "OK"
    assert (report["price"], report["delta"], report["vega"]) == pytest.approx((10.4505836, 0.6368307, 37.5240347))
    assert "10.45058357" in command(f"{PLAIN} --rate 0.05")[1]


def test_negative_levels_on_a_future(command):
    _, report, _ = command(
        "price --model bachelier --vol 0.005 --spot -0.001 --strike -0.002 --maturity 1 --futures --rate 5% --json"
    )
    assert report["price"] == pytest.approx(0.00253447318 * math.exp(-0.05))


def test_every_term_reaches_the_pricer(command, monkeypatch):
    seen = []
    monkeypatch.setattr(_price, "_price_with_greeks", lambda *arguments: seen.extend(arguments))
    command(
        "price --type put --strike 95 --date 2025-01-02 --expiry 2026-01-02 --exercise-times 2x --lower 80 --upper 130 "
        "--knock in --rebate 2 --monitoring 3m,9m --spot 100 --rate 6m:3%,2:0.04 --dividend-yield 0.01 --dividend "
        "2025-03-16:1.5 --dividend 6m:2% --model merton --vol 0.2 --intensity 1 --jump-mean -0.1 --jump-vol 0.3 "
        "--method pde --tol 1e-5"
    )
    option, known, choices, *_ = seen
    assert option == jp.Option(jp.Vanilla(95, 0), 1, jp.Bermudan([0.5, 1]), jp.Barrier(80, 130, "in", 2, [0.25, 0.75]))
    assert known.model == jp.Merton(0.2, 1, -0.1, 0.3)
    dividends = jp.Dividends([73 * (1 / 365), 0.5], [1.5, 0], [0, 0.02])
    assert known.market == jp.Market(100, jp.Curve([0.5, 2], [0.03, 0.04]), 0.01, dividends)
    assert choices == {"method": jp.PDE(), "tol": 1e-5, "also": ()}


def test_flags_override_a_saved_fit(command):
    chains.SavedFit(jp.BlackScholes(0.5), jp.Market(80.0, 0.05)).save("fit.json")
    assert command(f"{PLAIN} --fit fit.json --json")[1]["price"] == pytest.approx(10.4505836)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("calibrate nothing.csv", "nothing.csv"),
        ("calibrate --model sabre", "one of black-scholes"),
        ("calibrate --mixing 0.5", "for the model slv"),
        ("calibrate --model slv --mixing 50", "from 0"),
        ("calibrate --model sabr --beta 2", "from 0 to 1"),
        (f"{PLAIN} --model slv", "--fit"),
        ("calibrate --plot fit.txt", ".png"),
        ("calibrate --save nowhere/fit.json", "no folder"),
        ("calibrate quotes.csv --save quotes.csv", "overwrite"),
        ("calibrate --weights vega", "spread or equal"),
        ("chain --column strike", "strike=Basis"),
        ("chain --spot abc", "--spot"),
        ("chain --sopt 1", "--sopt"),
        ("price --spot 100 --strike 100 --maturity 1", "--vol"),
        ("price --spot 100 --maturity 1 --vol 0.2", "--strike is missing"),
        (f"{PLAIN} --vol -0.2", "vol must be"),
        (f"{PLAIN} --kappa 2", "--model"),
        (f"{PLAIN} --maturity 2026-01-02", "--date"),
        (f"{PLAIN} --rate 1y:", "TIME:VALUE"),
        (f"{PLAIN} --model local-vol", "--fit"),
        (f"{PLAIN} --exercise american --method fourier", "cannot price"),
        (f"{PLAIN} book.csv", "columns"),
    ],
)
def test_bad_input_gets_one_line(command, line, cause):
    code, out, err = command(line)
    assert code != 0 and not out
    assert err.count("\n") == 1 and cause in err and "unexpected" not in err


def test_long_work_reports_its_stage(monkeypatch):
    told = threading.Event()
    monkeypatch.setattr(_output, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(_output, "tell", lambda line: line.startswith("fitting") and told.set())
    with _output.progress("reading") as stage:
        stage("fitting")
        assert told.wait(60)


def python(*arguments, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "JAXPRICE_"))}
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=environment | variables)


@pytest.mark.long
def test_the_module_runs_in_float64_and_keeps_compiled_code(tmp_path):
    done = python("-m", "jaxprice", *PLAIN.split(), "--rate", "0.05", "--json", XDG_CACHE_HOME=str(tmp_path))
    assert json.loads(done.stdout)["price"] == pytest.approx(10.450583572185565, abs=1e-11)
    assert any((tmp_path / "jaxprice").iterdir())


def test_help_imports_neither_jax_nor_pandas():
    done = python("-X", "importtime", "-m", "jaxprice", "price", "--help")
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--strike" in done.stdout and "typer" in imported and not {"jax", "pandas", "numpy"} & imported
    assert _commands.MODELS == tuple(MODELS)


@pytest.mark.long
def test_warm_leaves_nothing_to_compile_and_one_price_needs_no_pandas(tmp_path):
    assert python("-m", "jaxprice", "warm", "european", JAXPRICE_CACHE=str(tmp_path)).returncode == 0
    warmed = set(tmp_path.iterdir())
    done = python("-X", "importtime", "-m", "jaxprice", *PLAIN.split(), "--type", "put", JAXPRICE_CACHE=str(tmp_path))
    assert "7.96556" in done.stdout and "pandas" not in done.stderr and set(tmp_path.iterdir()) == warmed


def test_warm_says_why_it_cannot_work(command, monkeypatch):
    assert "takes any of" in command("warm asian")[2]
    monkeypatch.setenv("JAXPRICE_CACHE", "off")
    code, _, err = command("warm")
    assert code == 1 and "JAXPRICE_CACHE" in err


@pytest.mark.long
def test_the_extra_is_optional_and_chains_loads_on_first_use():
    script = """
import sys, jaxprice
assert not {"pandas", "matplotlib", "rich", "typer"} & set(sys.modules)
assert jaxprice.chains.read and "matplotlib" not in sys.modules
sys.modules["typer"] = None
import jaxprice.cli
jaxprice.cli.main()
"""
    done = python("-c", script)
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "jaxprice[cli]" in done.stderr
