"""Dates, deltas and quotes in a desk's terms, turned into the years, strikes and vols that pricing takes."""

from jaxprice.conventions._deltas import atm_strike, delta_from_strike, strike_from_delta
from jaxprice.conventions._smiles import Smile, smile_from_quotes, vols_from_risk_reversal
from jaxprice.conventions._years import years

__all__ = [
    "Smile",
    "atm_strike",
    "delta_from_strike",
    "smile_from_quotes",
    "strike_from_delta",
    "vols_from_risk_reversal",
    "years",
]
