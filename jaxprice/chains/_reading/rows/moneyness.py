"""Strikes that are written relative to the spot or the forward."""

import re

import numpy as np
import pandas as pd

from jaxprice.chains._reading.notes import Doubt

_UPSIDE_DOWN = re.compile(r"\b(s0?|f|spot|fwd|forward) ?(/|over) ?(k|x|strike)\b")
_OF_FORWARD = re.compile(r"\b(f|fwd|forward|atmf)\b")
_OF_SPOT = re.compile(r"\b(s0?|spot)\b")
_IN_LOGS = re.compile(r"\b(log|ln)")


def carry(rows: pd.DataFrame, spot: float) -> tuple[np.ndarray, np.ndarray]:
    """The rate and the yield that `prepare` will find for a file of vols."""
    given = rows.reindex(columns=["forward", "rate", "dividend_yield"]).astype(float)
    growth = np.log(given["forward"].where(given["forward"] > 0) / spot) / rows["maturity"].where(rows["maturity"] > 0)
    rate = given["rate"].fillna(growth + given["dividend_yield"]).fillna(0.0)
    return rate.to_numpy(), (rate - growth).fillna(given["dividend_yield"]).fillna(0.0).to_numpy()


def strikes(rows: pd.DataFrame, spot: float, written: pd.Series, notes: list[str]) -> pd.Series:
    """From ratios, percentages, distances or logarithms, as the header and the values show."""
    said, values = str(written.name).lower().replace("_", " "), rows["moneyness"]
    signed, centred = "%" in str(written.iloc[0]), bool(values.min() <= 0)
    if not signed and (values.abs().max() > 5 if centred else values.median() > 10):
        values, signed = values / 100, True
    in_logs = bool(_IN_LOGS.search(said)) or centred and not signed
    ratios = np.exp(values.clip(-20, 20)) if in_logs else values + centred
    basis = "forward" if _OF_FORWARD.search(said) or in_logs and not _OF_SPOT.search(said) else "spot"
    terms = (basis, "strike") if _UPSIDE_DOWN.search(said) else ("strike", basis)
    note = f"{written.name} is read as {'the log of ' * in_logs}{' over '.join(terms)}"
    note += ", less 1" * (centred and not in_logs)
    guessed = in_logs and not _IN_LOGS.search(said)
    notes.append(Doubt(f"{note}; write it with % if it is a plain distance") if guessed else note)
    rate, dividend_yield = carry(rows, spot)
    level = spot * np.exp((rate - dividend_yield) * rows["maturity"]) if basis == "forward" else spot
    return level * (ratios if terms[0] == "strike" else 1 / ratios)
