"""Chebyshev subdomains, joined in value and slope (Ngounda 2012; Abdi-Mazraeh and Khani 2018)."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxprice.grids._base import Grid, Layout, as_levels
from jaxprice.grids._elements.graded import graded_edges
from jaxprice.grids._elements.space import ElementSpace


class SpectralElements(Grid):
    """A polynomial on each of several elements: the default. Whatever is left out follows from the tolerance.

    The equation is imposed in Galerkin form: neighbours share their end value, and their slopes meet as a natural
    condition.

    Args:
        edges: Spot levels, both ends included. A barrier replaces the end on its side, and the rest stretch to fit.
        degree: The degree of each polynomial.
        elements: In place of `edges`, how many graded elements to use. They get edges on the payoff's kinks.
        coordinate: "log" or "spot": the variable of the polynomials.

    Examples:
        >>> method = jp.PDE(jp.grids.SpectralElements(edges=[30, 100, 300], degree=20))
        >>> print(f"{jp.price(call, model, market, method=method, tol=1e-3):.2f}")
        10.45
    """

    edges: tuple[float, ...] | None = eqx.field(static=True, default=None, converter=as_levels)
    degree: int | None = eqx.field(static=True, default=None)
    elements: int | None = eqx.field(static=True, default=None)
    coordinate: str = eqx.field(static=True, default="log")

    def __check_init__(self) -> None:
        if self.coordinate not in ("log", "spot"):
            raise ValueError(f"SpectralElements.coordinate must be 'log' or 'spot', got {self.coordinate!r}")
        for name, value, least in (("degree", self.degree, 2), ("elements", self.elements, 1)):
            if value is not None and value < least:
                raise ValueError(f"SpectralElements.{name} must be at least {least}, got {value}")
        if self.edges is None:
            return
        if self.elements is not None:
            raise ValueError("SpectralElements takes edges or elements, not both")
        rising = len(self.edges) > 1 and np.all(np.diff(self.edges) > 0) and np.isfinite(self.edges[-1])
        if not rising or self.edges[0] < 0 or (self.edges[0] == 0 and self.coordinate == "log"):
            raise ValueError(
                "SpectralElements.edges must be two or more increasing spot levels, above zero unless "
                f"coordinate='spot'; got {self.edges}"
            )

    @property
    def follows_layout(self) -> bool:
        return self.edges is None and self.coordinate == "log"

    def space(self, layout: Layout) -> ElementSpace:
        degree = self.degree or layout.degree
        if self.edges is None:
            return ElementSpace(graded_edges(layout, self.elements or layout.elements), degree, layout.switch)
        given = layout.locate(jnp.asarray(self.edges))
        lower = layout.lower if layout.walls[0] else given[0]
        upper = layout.upper if layout.walls[1] else given[-1]
        return ElementSpace(lower + (upper - lower) * (given - given[0]) / (given[-1] - given[0]), degree)
