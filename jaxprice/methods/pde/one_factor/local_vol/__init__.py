"""Volatilities that depend on the spot or on time: plain Europeans go forward from the spot, and the rest backward."""

import functools

from jaxprice._core.batching import map_batch
from jaxprice.contracts import Option
from jaxprice.market import Market
from jaxprice.methods._base import Estimate, Resolution
from jaxprice.methods.pde.one_factor.local_vol import _backward, _forward
from jaxprice.methods.pde.one_factor.local_vol._backward import scheme_for
from jaxprice.models import OneFactorModel

__all__ = ["applies", "scheme_for", "solve"]


def applies(model: OneFactorModel) -> bool:
    return model.spot_dependent or model.time_dependent


def solve(option: Option, model: OneFactorModel, market: Market, resolution: Resolution) -> Estimate:
    """Price a batch that has no exercise between dates."""
    if option.is_plain and option.payoff.legs() and market.dividends is None and model.jumps is None:
        return _forward.solve(option, model, market, resolution)
    chunk = 16 if model.jumps is None else 2
    return map_batch(functools.partial(_backward.solve, resolution=resolution), option, model, market, chunk=chunk)
