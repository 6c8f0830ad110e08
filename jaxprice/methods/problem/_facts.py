"""What a bare call can see in its values, and a traced one cannot. Each fact spares some work."""

import math
from typing import NamedTuple

import numpy as np

from jaxprice._core.batching import batch_shape
from jaxprice.contracts import Option
from jaxprice.market import Curve, Market
from jaxprice.models import Model

_LARGE = 128


class Facts(NamedTuple):
    """The defaults are safe for any values."""

    no_cash: bool = False  # every dividend is proportional
    no_negative_yield: bool = False  # so an American call or put has one exercise boundary at most
    lean: bool = False  # a large batch of Americans starts on coarser meshes, since its few misses are solved again

    @staticmethod
    def of(option: Option, model: Model, market: Market) -> "Facts":
        """Only facts that change the solve are noted, since each new set of them is compiled again."""
        paid, yields = market.dividends, market.effective_yield
        if isinstance(yields, Curve):
            yields = np.diff(np.asarray(yields.times) * np.asarray(yields.zero_rates), prepend=0.0)
        return Facts(
            not option.is_european and paid is not None and not np.any(np.asarray(paid.cash)),
            option.is_american and not np.any(np.asarray(yields) < 0),
            option.is_american and paid is not None and math.prod(batch_shape((option, model, market))) >= _LARGE,
        )
