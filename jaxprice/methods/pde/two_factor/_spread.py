"""How far, and how smoothly, the log spot and the variance spread. Meshes are drawn from this; none of it is priced."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice._core.arithmetic import epsilon
from jaxprice.grids._barycentric import gauss_legendre
from jaxprice.grids._log_jacobi import LogJacobi
from jaxprice.methods.pde.two_factor._sizes import Sizes
from jaxprice.models import Heston
from jaxprice.models._base import jump_cumulants


class Widths(NamedTuple):
    """Lengths in the log spot, after some time."""

    total: Array  # the standard deviation
    diffusive: Array  # that of the paths with no jump
    sharp: Array  # the width of the peak made by the paths on which the variance dies away
    peak: Array  # where that peak lies


def least_variance(time: Array) -> Array:
    """Under this, rounding hides the mesh, so a variance is raised to it."""
    return epsilon() ** 1.2 / time


def _fading(model: Heston, time: Array) -> Array:
    """The integral of exp(-kappa t) up to `time`."""
    exponent = jnp.maximum(model.kappa * time, 1e-8)
    return -time * jnp.expm1(-exponent) / exponent


def _mean_variance(model: Heston, time: Array) -> Array:
    """The variance's mean over the paths and over time."""
    share = _fading(model, time) / time
    return jnp.maximum(model.v0 * share + model.theta * (1 - share), least_variance(time))


def widths(model: Heston, time: Array) -> Widths:
    variance = _mean_variance(model, time) * time
    diffusive = jnp.sqrt(variance)
    # The characteristic function ends like exp(-|u| sqrt(1 - rho^2) length - i u rho length).
    length = (model.v0 + model.kappa * model.theta * time + least_variance(time)) / jnp.maximum(model.xi, 1e-8)
    across = 0.7 * length * jnp.sqrt(1.01 - model.rho**2)
    sharp = jnp.maximum(diffusive / jnp.sqrt(1 + (diffusive / across) ** 2), 1e-3 * diffusive)
    peak = -model.rho * length / (1 + (0.3 * length / diffusive) ** 2)
    return Widths(jnp.sqrt(variance + time * jump_cumulants(model.jumps)[1]), diffusive, sharp, peak)


def reach(model: Heston, maturity: Array, digits: float, velocity: Array) -> tuple[Array, Array]:
    """The ends that log(S / F) + velocity t passes with a probability under exp(-digits), by Chernoff's bound.

    For the upper end the paths are weighted by the spot, as a call weights them.
    """
    side = np.array([[-1.0], [1.0]])
    trial = (2 * digits) ** 0.5 / widths(model, maturity).total * np.geomspace(0.002, 2.0, 40)
    power = side * trial + (side > 0)
    growth = _log_moment(model, power, maturity) + side * trial * velocity * maturity
    bounds = (digits + jnp.maximum(growth, 0.0)) / trial
    down, up = jnp.min(jnp.where(jnp.isfinite(bounds), bounds, jnp.inf), axis=1)
    # A martingale passes exp(digits) times its start with a probability under exp(-digits).
    up = jnp.minimum(up, digits + jnp.maximum(velocity * maturity, 0.0))
    return jnp.maximum(-down, 0.25 * float(np.log(jnp.finfo(down.dtype).tiny))), up


def _log_moment(model: Heston, power: Array, time: Array) -> Array:
    """log E (S / F)^power for a real power outside [0, 1]; infinite once it has exploded."""
    points, weights = gauss_legendre(4)
    half = time / 2 * np.append((points + 1) / 2, 1.0)[:, None, None]
    source, pull = power * (power - 1), model.kappa - model.rho * model.xi * power
    square = pull**2 - model.xi**2 * source
    angle = jnp.maximum(jnp.sqrt(jnp.abs(square)) * half, 1e-4)
    slack = angle / half / jnp.where(square > 0, jnp.tanh(angle), jnp.tan(angle)) + pull
    riccati = source / slack
    moment = (model.v0 + least_variance(time)) * riccati[-1]
    moment += model.kappa * model.theta * time / 2 * jnp.tensordot(weights, riccati[:-1], 1)
    if model.jumps is not None:
        moment += time * model.jumps.exponent(power)
    return jnp.where((slack[-1] > 0) & ((square > 0) | (angle[-1] < np.pi)), moment, jnp.inf)


def swing(model: Heston, maturity: Array, digits: float) -> Array:
    """How far the log spot goes with a surge of the variance, and comes back as the surge passes. It has rho's sign."""
    fading, level = _fading(model, maturity), jnp.maximum(model.v0, _mean_variance(model, maturity))
    return model.rho * (model.xi * fading * digits / 2 + jnp.sqrt(2 * fading * digits * level))


def variance_axis(model: Heston, maturity: Array, sizes: Sizes) -> LogJacobi:
    """Nodes over the variances that the paths reach, and over `theta`, so that the drift is inward at both ends."""
    times = maturity * np.geomspace(0.01, 1.0, 8)
    fading = _fading(model, times)
    mean = model.v0 + (model.theta - model.v0) * model.kappa * fading
    # The root of the variance is nearly normal, and each time of reversion gives it another try. The cut can be
    # closer than in the spot, because the paths that meet it go on.
    stray = model.xi * jnp.sqrt(fading / 2 * (0.45 * sizes.digits + jnp.log1p(model.kappa * times)))
    root, typical = jnp.sqrt(jnp.maximum(mean, 0.0)), _mean_variance(model, maturity)
    lower = jnp.minimum(jnp.min(jnp.maximum(root - stray, 0.0)) ** 2, 0.7 * jnp.minimum(model.v0, model.theta))
    target = jnp.where(model.kappa > 0, model.theta, 0.0)
    upper = jnp.maximum(jnp.max(root + stray) ** 2, 2 * jnp.maximum(jnp.maximum(model.v0, target), typical))
    remoteness = jnp.min(mean / (jnp.maximum(model.xi, 1e-8) ** 2 * fading / 2))
    axis = LogJacobi(lower, upper, 0.8 * typical + lower, remoteness, sizes.nodes)
    # An American's value is not smooth in the variance, so it is best read on a node.
    return axis.through(model.v0) if sizes.steps else axis
