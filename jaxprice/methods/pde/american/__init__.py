"""American exercise under a one-factor model, as an obstacle problem on a three-point mesh.

The exercise boundary moves and leaves a jump in gamma behind it, which no polynomial of high degree resolves. Second
order with banded solves, extrapolated over nested meshes, is the faster way to a given error.
"""

from jaxprice.methods.pde.american._solve import exercise_today, solve

__all__ = ["exercise_today", "solve"]
