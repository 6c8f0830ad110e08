"""Each refusal and warning names a cause, and doing as it says gives the right vols."""

import json
import re
import shlex

import numpy as np
import pytest
import synthetic_chain
from synthetic_chain import DAY, EXPIRIES, SPOT, dates, options, sides, text

from jaxprice.cli._app import run

O = options()  # noqa: E741
O["mid"] = synthetic_chain.black(O.K, O.days / 365, O.sign)[0]
O["bid"], O["ask"] = 0.98 * O.mid, 1.02 * O.mid
C, P = sides(O)
LATE = O[O.expiry == EXPIRIES[1]]
TERMS = [("expiry", O.expiry), ("type", O.C), ("strike", O.K)]
KNOWN = [("date", DAY), ("spot", SPOT)]
QUOTES = [("bid", O.bid), ("ask", O.ask)]
WHOLE = text(*TERMS, *QUOTES, *KNOWN)
OTHER_DAY = text(*TERMS, ("bid", O.bid + 1), ("ask", O.ask + 1), ("date", "2025-03-13"), ("spot", 205))

# The file, and the answer to each flag that the one message must name.
CASES = {
    "spot, date and expiry": (
        text(("type", LATE.C), ("strike", LATE.K), ("mid", LATE.mid)),
        {"--spot": SPOT, "--date": DAY, "--expiry": EXPIRIES[1]},
    ),
    "underlying, day and spot": (
        text(*TERMS, *QUOTES, ("ticker", "XYZ"), ("date", DAY))
        + text(*TERMS, ("bid", O.bid + 1), ("ask", O.ask + 1), ("ticker", "XYZ"), ("date", "2025-03-13"))
        + text(*TERMS, ("bid", O.bid + 2), ("ask", O.ask + 2), ("ticker", "ZZZ"), ("date", DAY)),
        {"--spot": SPOT, "--date": DAY, "--underlying": "XYZ"},
    ),
    "one day of two": (WHOLE + OTHER_DAY, {"--date": DAY}),
    "the order of a date, and the spot": (
        text(("expiry", "09/10/2025"), ("type", LATE.C), ("strike", LATE.K), ("mid", LATE.mid), ("date", "03/04/2025")),
        {"--date-order": "dmy", "--spot": SPOT},
    ),
    "vols and strikes under unknown names": (
        text(("days", C.days[::3]), ("u", C.K[::3] + np.sqrt(C.K[::3])),
            ("v", synthetic_chain.vol(C.K + np.sqrt(C.K), C.days / 365)[::3])),
        {"--column strike=": "u", "--column price=HEADER (or bid and ask, or vol)": None, "--spot": SPOT},
    ),
    "Date is the expiry": (
        text(("Date", O.expiry), *TERMS[1:], *QUOTES),
        {"--column expiry=": "Date", "--spot": SPOT},
    ),
    "the unit of time": (
        text(("T", 34 + 0 * C.K[:14]), ("strike", C.K[:14]), ("vol", C.iv[:14])),
        {"--time-unit": "days", "--spot": SPOT},
    ),
    "bid and ask swapped": (text(*TERMS, ("bid", O.ask), ("ask", O.bid), *KNOWN), {"--column bid=": "ask",
        "--column ask=": "bid"}),
    "calls and puts swapped": (
        text(("expiry", C.expiry), ("strike", C.K), ("call_bid", P.bid), ("call_ask", P.ask), ("put_bid", C.bid),
            ("put_ask", C.ask), *KNOWN),
        {"--column call_bid=": "put_bid", "--column call_ask=": "put_ask", "--column put_bid=": "call_bid",
            "--column put_ask=": "call_ask"},
    ),
    "a shut market": (
        text(*TERMS, ("bid", O.bid.where(O.index % 5 == 0, 0)), ("ask", O.ask), ("last", O.mid), *KNOWN),
        {"--column bid=": "none"},
    ),
    "a date that the file's vols deny": (
        text(*TERMS, *QUOTES, ("iv", O.iv), ("date", "2024-03-14"), ("spot", SPOT)),
        {"--date": DAY},
    ),
    "everything has expired": (text(*TERMS, *QUOTES, ("date", "2026-03-13"), ("spot", SPOT)), {"--date": DAY}),
    "a stale spot": (text(*TERMS, *QUOTES, ("date", DAY), ("spot", 170)), {"--spot": SPOT}),
    "a forward that parity denies": (text(*TERMS, *QUOTES, *KNOWN, ("forward", 212)), {"--column forward=": "none"}),
    "vols that are too small to be percent": (
        text(("days", C.days), ("strike", C.K), ("vol", [f"{v:.6f}" for v in C.iv]), ("spot", SPOT), ("r", 0.4)),
        {"--rate": 0.04},
    ),
}  # fmt: skip


@pytest.fixture
def chain(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXPRICE_DEBUG", "")

    def typed(content, flags=""):
        (tmp_path / "chain.csv").write_text(content)
        code = run(["chain", "chain.csv", *shlex.split(flags)])
        out, err = capsys.readouterr()
        return code, out, [line for line in err.splitlines() if line.startswith(("jaxprice:", "warning:"))]

    return typed


@pytest.mark.parametrize("case", CASES)
def test_advice_works(chain, case):
    content, answers = CASES[case]
    code, _, complaints = chain(content)
    assert complaints and (len(complaints) == 1 or code == 0)
    assert all(flag in " ".join(complaints) for flag in answers), complaints
    flags = " ".join(
        f"{flag}{' ' * (flag[-1] != '=')}{answer}" if answer else "--column vol=v" for flag, answer in answers.items()
    )
    flags += f" --date {DAY}" * (case == "Date is the expiry")
    code, out, complaints = chain(content, flags + " --json")
    assert (code, complaints) == (0, [])
    for expiry in json.loads(out)["by_expiry"]:
        assert expiry["atm_vol"] == pytest.approx(synthetic_chain.vol(expiry["forward"], expiry["maturity"]), abs=4e-4)
        assert min(abs(365 * expiry["maturity"] - days) for days in (34, 189)) < 1e-9


def test_the_reading_is_shown(chain):
    content = text(*TERMS, ("PX_BID", O.bid), ("PX_ASK", O.ask), ("Open Int", 1), *KNOWN)
    _, out, _ = chain(content)
    assert re.search(r"^bid +PX_BID$", out, re.MULTILINE) and "not used: Open Int" in out
    report = json.loads(chain(content, "--json")[1])
    assert (report["columns"]["ask"], report["unused_columns"], report["warnings"]) == ("PX_ASK", ["Open Int"], [])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (text(*TERMS, ("mid", O.mid * np.exp(0.21 * O.days / 365)), *KNOWN), "rate of -17.0%.*--dividend.*--rate"),
        (text(("days", 90), ("strike", C.K[:14]), ("iv", C.iv[:14] / 100), *KNOWN), "0.3%.*--vol-unit"),
        (
            text(("expiry", dates(O.expiry, "%Y%m%d")), *TERMS[1:], *QUOTES, ("iv", 3 * O.iv), *KNOWN),
            r"near \d\d.\d%, where",
        ),
    ],
    ids=["rate", "vol", "the file's vols"],
)
def test_nonsense_draws_a_warning(chain, content, warning):
    code, out, complaints = chain(content, "--json")
    assert code == 0 and any(re.search(warning, line) for line in complaints)
    assert [f"warning: {each}" for each in json.loads(out)["warnings"]] == complaints
