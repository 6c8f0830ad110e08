"""Element edges that follow a layout's spacing and sit on its kinks."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxprice.grids._base import Layout


def graded_edges(layout: Layout, elements: int) -> Array:
    """Edges between which the integral of 1 / spacing is about the same. Only the two ends are differentiated."""
    lower, upper, kinks = jax.lax.stop_gradient((layout.lower, layout.upper, layout.kinks))
    kinks = jnp.sort(jnp.clip(kinks, lower, upper))
    even = lower + (upper - lower) * np.linspace(0.0, 1.0, max(17, 2 * elements + 1))
    centres = jnp.append(kinks, 0.0)
    if elements > 8:
        # So many elements mean several scales, and the spacing is not linear between even samples.
        widths = jax.lax.stop_gradient(layout.spacing(centres))[:, None]
        centres = jnp.ravel(centres[:, None] + widths * np.array([-32, -16, -8, -4, -2, 0, 2, 4, 8, 16, 32]))
    samples = jnp.sort(jnp.concatenate([even, jnp.clip(centres, lower, upper)]))
    spacing = jax.lax.stop_gradient(layout.spacing(samples))

    # With the spacing linear between samples the integral and its inverse are exact, however sharp the grading.
    gaps, rise = jnp.diff(samples), jnp.log(spacing[1:] / spacing[:-1])
    rise = jnp.where(jnp.abs(rise) < 1e-6, 1e-6, rise)
    counts = gaps / spacing[:-1] * rise / jnp.expm1(rise)
    counts = counts * (elements / jnp.sum(counts))
    at_kinks = jnp.sum(jnp.where(samples[1:] <= kinks[:, None], counts, 0.0), axis=1)
    wanted = _pinned(at_kinks, elements)[1:-1, None]
    before = counts @ np.triu(np.ones((counts.size, counts.size)), 1)
    part = jnp.clip((wanted - before) / jnp.where(counts > 0, counts, 1.0), 0.0, 1.0)
    inner = jnp.sum(gaps * jnp.expm1(rise * part) / jnp.expm1(rise), axis=1) / (upper - lower)
    return layout.lower + (layout.upper - layout.lower) * jnp.concatenate([jnp.zeros(1), inner, jnp.ones(1)])


def _pinned(kinks: Array, elements: int) -> Array:
    """0, 1, ..., elements, stretched so that a different one falls on each of the sorted `kinks`."""
    index = jnp.arange(elements + 1, dtype=kinks.dtype)
    if not kinks.size:
        return index
    # A kink at an end, or on top of another, would leave an element of no width.
    apart = (jnp.diff(kinks, prepend=0.0) > 1e-3) & (kinks < elements - 1e-3)
    earlier = np.tril(np.ones((kinks.size, kinks.size), dtype=bool))
    apart &= jnp.sum(earlier & apart, axis=1) < elements
    rank = jnp.sum(earlier & apart, axis=1)
    spare = jnp.clip(jnp.round(kinks) - rank, 0, elements - 1 - rank[-1])
    slots = rank + jnp.max(jnp.where(earlier & apart, spare, 0.0), axis=1)

    def nearest(side: Array, pick: Callable[..., Array], end: float) -> list[Array]:
        return [pick(jnp.where(apart & side, x, end), axis=1) for x in (slots, kinks)]

    slot_before, before = nearest(slots <= index[:, None], jnp.max, 0.0)
    slot_after, after = nearest(slots > index[:, None], jnp.min, float(elements))
    return before + (after - before) * (index - slot_before) / jnp.maximum(slot_after - slot_before, 1.0)
