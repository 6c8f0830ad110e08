"""Smiles quoted as an at-the-money vol, risk reversals and butterflies."""

from typing import Any

from jaxprice.conventions._arrays import SIGNED, VOL, Arrays, quietly


@quietly
def vols_from_risk_reversal(atm_vol: Any, risk_reversal: Any, butterfly: Any) -> tuple[Any, Any]:
    """The vols of the put and of the call at the delta for which a risk reversal and a butterfly are quoted.

    Args:
        atm_vol: The at-the-money vol.
        risk_reversal: The call's vol less the put's.
        butterfly: The mean of the two, less `atm_vol`: the smile strangle.

    Examples:
        >>> put, call = jp.conventions.vols_from_risk_reversal(0.10, -0.01, 0.003)
        >>> print(f"{put:.3f} {call:.3f}")
        0.108 0.098
    """
    arrays = Arrays(atm_vol, risk_reversal, butterfly)
    mean = arrays.read("atm_vol", atm_vol, VOL) + arrays.read("butterfly", butterfly, SIGNED)
    put, call = _wings(arrays, mean, arrays.read("risk_reversal", risk_reversal, SIGNED))
    return arrays.result(put), arrays.result(call)


def _wings(arrays: Arrays, mean: Any, risk_reversal: Any) -> tuple[Any, Any]:
    lower = mean - arrays.xp.abs(risk_reversal) / 2
    arrays.require(lower > 0, "a risk reversal of {} leaves one side a vol of {}", risk_reversal, lower)
    return mean - risk_reversal / 2, mean + risk_reversal / 2
