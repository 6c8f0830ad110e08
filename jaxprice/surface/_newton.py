"""The objective at one table in NumPy, with its gradient and its Hessian, which is banded."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, ndtr

from jaxprice.models._smiles import smile, spline
from jaxprice.models._smiles.arbitrage import STEEPEST
from jaxprice.models._smiles.smile import Point
from jaxprice.surface._objective import Charges, Roughness, Shape, Targets

_INVERSION_STEPS = 5  # from s, which is within a fraction of the answer


def _deviation(point: Point, moneyness: np.ndarray) -> np.ndarray:
    """Black's vol sqrt(T), by Newton's method on the logarithm of the price."""
    sign, inner = np.where(moneyness > 0, 1.0, -1.0), ~point.in_tail
    z, s, k, sign = point.z[inner], point.s[inner], moneyness[inner], sign[inner]
    price, found = sign * (ndtr(sign * (s - z)) - np.exp(k) * ndtr(-sign * z)), point.s.copy()
    for _ in range(_INVERSION_STEPS):
        d = k / s - s / 2
        ratio = sign * (erfcx(sign * d / 2**0.5) - erfcx(sign * (d + s) / 2**0.5)) / 2
        s = s - np.clip((np.log(ratio / price) - d * d / 2) * ratio * (2 * np.pi) ** 0.5, -s / 2, s / 2)
    found[inner] = s
    return found


def vols_of(rows: np.ndarray, targets: Targets) -> np.ndarray:
    """The vol that a table gives each quote."""
    rows, moneyness = rows.astype(float), targets.moneyness.astype(float)
    return _deviation(smile.locate(rows, moneyness, targets.row)[0], moneyness) / targets.root


class Quadratic(NamedTuple):
    gradient: np.ndarray
    band: np.ndarray  # the Hessian's diagonals, from the main one down


class Trial:
    """A table, and all that follows from it."""

    def __init__(self, rows: np.ndarray, targets: Targets) -> None:
        self.rows, self.targets, self.shape = rows, targets, Shape.of(rows, targets.times)
        sampled = self.shape.sampled
        self.is_allowed = self.shape.rise.min() > 0 and sampled.spread.min() > 0 and sampled.slope.max() < STEEPEST
        if self.is_allowed:
            self.point = smile.locate(rows, targets.moneyness, targets.row)[0]
            self.deviation = _deviation(self.point, targets.moneyness)
            self.vols = self.deviation / targets.root

    def cost(self, charges: Charges, roughness: Roughness) -> float:
        return charges.total(self.vols) + roughness.total(self.shape) if self.is_allowed else np.inf

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        return spline.weights(self.point.z, 2)

    @functools.cached_property
    def _gain(self) -> np.ndarray:
        """How each quote's deviation moves with the spline at its score."""
        d, u = self.targets.moneyness / self.deviation - self.deviation / 2, self.point.z - self.point.s
        return np.exp(np.where(self.point.in_tail, 0.0, (d - u) * (d + u) / 2))

    @functools.cached_property
    def vol_slopes(self) -> np.ndarray:
        """In the coefficients of each quote's own row."""
        return self._weights[0] * (self._gain / self.targets.root)[:, None]

    @functools.cached_property
    def spread_slopes(self) -> np.ndarray:
        """Those of its logarithm, as (row, sample, coefficient)."""
        z, s, slope, _ = sampled = self.shape.sampled
        parts = np.stack([(1 - slope) ** 2, (z - s) * (1 - 2 * slope) - s, -np.ones_like(s)]) / sampled.spread
        return (parts.T @ spline.samples()[1].swapaxes(0, 1)).swapaxes(0, 1)

    def quadratic(self, charges: Charges, roughness: Roughness, pulls: np.ndarray | None) -> Quadratic:
        """Exact, or given an estimate of each charge's final `pulls`, a convex model that steps further."""
        exact, (of_quotes, in_quotes) = pulls is None, self._quotes(charges, pulls)
        of_spread, in_spread = self._spread(roughness, exact)
        gradient, blocks = self._rise(roughness, exact)
        blocks[:, :, : spline.SIZE] += in_quotes + in_spread
        index = np.arange(spline.SIZE)[:, None]
        band = blocks[:, index, index + np.arange(2 * spline.SIZE + 1)].reshape(self.rows.size, -1).T
        return Quadratic(gradient + of_quotes + of_spread, band[: self.rows.size])

    def pulls(self, charges: Charges, guess: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each charge's slope over its force, and its curvature: by the primal-dual method of Chan et al. (1999)."""
        miss = self.vols - charges.centre
        size = np.hypot(miss, charges.width)
        pulls = miss / size
        return pulls, (1 - pulls * (pulls if guess is None else guess)) / size

    def _quotes(self, charges: Charges, guess: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        slope, curvature = (np.sum(charges.force * each, axis=0) for each in self.pulls(charges, guess))
        terms = [(self.vol_slopes, curvature)]
        if guess is None:
            # A call is the greatest of N(s - z) - X N(-z) over z, which gives its second derivatives.
            (z, s, tilt, _), (level, rate), w = self.point, self._weights, self.deviation
            scale = np.where(self.point.in_tail, 0.0, slope * self._gain / self.targets.root)
            volga = ((self.targets.moneyness / w) ** 2 - w * w / 4) / w
            terms.append((level, scale * (z - s - volga * self._gain)))
            terms.append((rate - ((z - s) * (1 - tilt))[:, None] * level, scale / self.point.spread))
        starts = np.searchsorted(self.targets.row, np.arange(len(self.rows) + 1))
        own = [slice(*ends) for ends in zip(starts, starts[1:], strict=False)]
        blocks = sum(np.array([(part[i].T * weight[i]) @ part[i] for i in own]) for part, weight in terms)
        return np.array([slope[i] @ self.vol_slopes[i] for i in own]), np.asarray(blocks)

    def _spread(self, roughness: Roughness, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        slopes, sampled = self.spread_slopes, self.shape.sampled
        push = self.shape.logarithms()[1] @ roughness.of_spread
        own = (-push if exact else np.maximum(-push, 0.0))[..., None]
        blocks = slopes.swapaxes(1, 2) @ (roughness.of_spread @ slopes + own * slopes)
        if exact:
            (level, rate, _), (z, s, tilt, _) = spline.samples()[1], sampled
            half = (2 * (1 - tilt))[..., None] * level + (z - s)[..., None] * rate
            mixed = rate.T @ (half * (push / sampled.spread)[..., None])
            blocks -= mixed + mixed.swapaxes(1, 2)
        return (push[:, None] @ slopes)[:, 0], blocks

    def _rise(self, roughness: Roughness, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and for each row its blocks with itself and the next two, side by side."""
        logs, inverse, size = self.shape.logarithms()[0], 1 / self.shape.rise, spline.SIZE
        change = roughness.in_time * np.diff(logs, axis=0, prepend=logs[:1], append=logs[-1:])
        push, index = logs @ roughness.of_rise - np.diff(change, axis=0), np.arange(len(logs))[:, None]
        diagonal = (1.0 * (index > 0) + (index < len(logs) - 1)) * roughness.in_time
        diagonal += -push if exact else np.maximum(-push, 0.0)
        # In the rises, and then in the rows, each of which ends one rise and starts the next.
        own = (roughness.of_rise + diagonal[..., None] * np.eye(size)) * inverse[..., None] * inverse[:, None]
        next_to = -(roughness.in_time * inverse[1:] * inverse[:-1])[..., None] * np.eye(size)
        blocks = np.zeros((len(logs), size, 3 * size + 1))
        first, second, third = (blocks[..., n * size : (n + 1) * size] for n in range(3))
        first += own
        first[:-1] += own[1:] - 2 * next_to
        second[:-1] += next_to - own[1:]
        second[:-2] += next_to[1:]
        third[:-2] -= next_to[1:]
        return -np.diff(push * inverse, axis=0, append=0.0), blocks
