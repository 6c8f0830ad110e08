"""Black's (1976) formula by SciPy. It shares no code with the package."""

import numpy as np
from scipy.stats import norm


def black_price(forward, strike, deviation, sign=1):
    """The undiscounted call (`sign` 1) or put (-1). The `deviation` is vol sqrt(T)."""
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation)))
