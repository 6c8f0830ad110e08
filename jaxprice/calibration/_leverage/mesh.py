"""The times, the spots and the variances on which the density is marched. None of them is differentiated."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.calibration._leverage.survey import Survey
from jaxprice.grids._log_jacobi import LogJacobi

_FACTOR_DIGITS = 18.0


class Sizes(NamedTuple):
    substeps: int  # between two of the times
    spots: int
    variances: int


class Mesh(NamedTuple):
    times: Array
    widths: Array  # about the deviation of `growth` at each time
    growth: Array  # the logarithm of the total return, which is 0 on one node
    axis: LogJacobi
    substeps: int


def mesh_for(heston: Any, survey: Survey, sizes: Sizes) -> Mesh:
    heston, times = jax.lax.stop_gradient(heston), survey.times
    fine = jnp.sqrt(jnp.interp(survey.first, times, survey.variances)) / 2
    lower, upper = jnp.arcsinh(survey.reach / fine)
    spacing = (lower + upper) / (sizes.spots - 1)
    growth = fine * jnp.sinh(spacing * (np.arange(sizes.spots) - jnp.round(lower / spacing)))

    least, most, even, remoteness = heston.scales(times[-1]).factor_range(_FACTOR_DIGITS)
    # The first days need nodes about today's variance, however far it is from the later ones.
    start = heston.factor_start
    axis = LogJacobi(least, most, jnp.clip(2 * start, even / 30, even), remoteness, sizes.variances).through(start)
    return Mesh(times, jnp.sqrt(survey.variances + (fine / 2) ** 2), growth, axis, sizes.substeps)
