"""One plain Chebyshev domain."""

import jax.numpy as jnp

from jaxprice._core.settings import require_count, setting
from jaxprice.grids._barycentric import chebyshev_nodes, chebyshev_weights
from jaxprice.grids._base import Layout, Space
from jaxprice.grids._collocation import Collocation
from jaxprice.grids._interval import IntervalGrid


class Chebyshev(IntervalGrid):
    """Collocation on one polynomial: the baseline. A kink leaves it second order, and a jump first.

    Args:
        degree: The polynomial's degree; there is one more node.
        lower: The lowest spot. By default it follows from the model's tails, and a continuous barrier replaces it.
        upper: The highest spot, likewise.
        coordinate: "log" or "spot": the variable in which the grid is laid.

    Examples:
        >>> method = jp.PDE(jp.grids.Chebyshev(degree=200))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    degree: int = setting(200)

    def __check_init__(self) -> None:
        require_count(self, "degree", 2)

    def space(self, layout: Layout) -> Space:
        lower, upper = self._ends(layout)
        share = (1 + chebyshev_nodes(self.degree)) / 2
        return Collocation(lower * (1 - share) + upper * share, jnp.asarray(chebyshev_weights(self.degree)))
