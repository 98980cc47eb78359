"""A mixture of Student's t distributions that is fitted to draws, to propose more like them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

_FREEDOM = 8.0
_WIDE_SHARE, _WIDE_SCALE = 0.08, 2.0  # one more part, to cover what the draws missed
_MOST_PARTS, _ROUNDS, _MOST_POINTS = 8, 12, 3000
_DRAWS_FOR_A_NUMBER = 3  # of those that describe the mixture


@dataclass(frozen=True, eq=False)
class Mixture:
    """Each array has the parts on its first axis. `roots` are Cholesky factors of their scales."""

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray, weights: np.ndarray | None = None) -> Mixture:
        """By expectation-maximisation of normal parts. The widest is halved while BIC falls."""
        weights = np.ones(len(x)) if weights is None else weights
        if len(x) > _MOST_POINTS:
            marks = (np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS * weights.sum()
            kept, counts = np.unique(np.searchsorted(weights.cumsum(), marks), return_counts=True)
            x, weights = x[kept], counts
        # Scaled so that they add up to the effective number of draws.
        weights = weights * weights.sum() / np.square(weights).sum()
        size, count = x.shape[1], weights.sum()
        numbers = (size + 1) * (size + 2) / 2
        most = min(_MOST_PARTS, int(count / (_DRAWS_FOR_A_NUMBER * numbers)))
        owned = weights[None]
        best = now = cls._of_moments(x, owned)
        least, misses = -weights @ best._normal_terms(x)[0] + numbers * math.log(count) / 2, 0
        for parts in range(2, most + 1):
            owned = _halved(x, owned, now)
            for _ in range(_ROUNDS):
                now = cls._of_moments(x, owned)
                terms = now._normal_terms(x)
                total = _log_sum(terms)
                owned = weights * np.exp(terms - total) + 1e-12
            score = -weights @ total + parts * numbers * math.log(count) / 2
            best, least, misses = (now, score, 0) if score < least else (best, least, misses + 1)
            if misses == 2:
                break
        return best

    @classmethod
    def _of_moments(cls, x: np.ndarray, owned: np.ndarray) -> Mixture:
        """`owned` is the weight that each part has of each draw."""
        counts, size = owned.sum(axis=1), x.shape[1]
        centres = owned @ x / counts[:, None]
        apart = _apart(x, centres)
        scatter = (owned[:, None] * apart) @ apart.swapaxes(1, 2)
        # A part with few draws borrows its shape from the rest.
        pooled = scatter.sum(axis=0) / counts.sum()
        pooled += np.diag(1e-10 * np.diag(pooled) + (1e-12 * abs(x).max(axis=0)) ** 2 + 1e-300)
        scales = (scatter + size * pooled) / (counts + size)[:, None, None]
        return cls(counts / counts.sum(), centres, np.linalg.cholesky(scales))

    def widened(self) -> Mixture:
        """With a wide part over all the others, so that no importance weight is huge."""
        centre = self.shares @ self.centres
        apart = self.centres - centre
        scales = self.roots @ self.roots.swapaxes(1, 2) + apart[..., None] * apart[:, None]
        root = _WIDE_SCALE * np.linalg.cholesky(np.tensordot(self.shares, scales, 1))
        shares = np.append(self.shares * (1 - _WIDE_SHARE), _WIDE_SHARE)
        return Mixture(shares, np.vstack([self.centres, centre]), np.vstack([self.roots, [root]]))

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        parts = random.choice(len(self.shares), count, p=self.shares)
        x = random.normal(size=(count, self.centres.shape[1]))
        x *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (count, 1)))
        for part, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            own = np.flatnonzero(parts == part)
            x[own] = centre + x[own] @ root.T
        return x

    def log_density(self, x: np.ndarray) -> np.ndarray:
        size, (levels, squares) = x.shape[1], self._levels_and_squares(x)
        half = (_FREEDOM + size) / 2
        constant = gammaln(half) - gammaln(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)
        return constant + _log_sum(levels - half * np.log1p(squares / _FREEDOM))

    def modes(self, x: np.ndarray) -> np.ndarray:
        """For each of `x`, a label that is shared by the parts with no deep valley between them."""
        labels, along = np.arange(len(self.shares)), np.linspace(0, 1, 41)[:, None]
        for one, other in zip(*np.triu_indices(len(labels), 1), strict=True):
            line = self.centres[one] + along * (self.centres[other] - self.centres[one])
            heights = _log_sum(self._normal_terms(line))
            if heights.min() > min(heights[0], heights[-1]) - 4:
                labels[labels == labels[other]] = labels[one]
        return labels[self._normal_terms(x).argmax(axis=0)]

    def _normal_terms(self, x: np.ndarray) -> np.ndarray:
        levels, squares = self._levels_and_squares(x)
        return levels - squares / 2

    def _levels_and_squares(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels = np.log(self.shares) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        z = np.linalg.inv(self.roots) @ _apart(x, self.centres)
        return levels[:, None], np.einsum("kin,kin->kn", z, z)


def _apart(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """By part, coordinate and draw. NumPy is several times as fast with the long axis last."""
    return np.ascontiguousarray(x.T) - centres[..., None]


def _halved(x: np.ndarray, owned: np.ndarray, parts: Mixture) -> np.ndarray:
    """The weights `owned`, with the bulkiest part cut in two where it is least like a normal."""
    bulk = np.log(parts.shares) + np.log(np.diagonal(parts.roots, 0, 1, 2)).mean(axis=1)
    at = int(bulk.argmax())
    weights = owned[at] / owned[at].sum()
    z = (x - parts.centres[at]) @ np.linalg.inv(parts.roots[at]).T
    # Candidates: the coordinates, and the axes of the fourth moments, which find clusters.
    fourth = ((weights * np.square(z).sum(axis=1))[:, None] * z).T @ z
    unit = parts.roots[at].T / np.linalg.norm(parts.roots[at], axis=1)
    along = z @ np.hstack([unit, np.linalg.eigh(fourth)[1]])
    squares = along * along
    oddness = (weights @ (squares * along)) ** 2 + (weights @ (squares * squares) - 3) ** 2 / 4
    side = along[:, oddness.argmax()] > 0
    return np.vstack([np.delete(owned, at, 0), owned[at] * side, owned[at] * ~side]) + 1e-12


def _log_sum(terms: np.ndarray) -> np.ndarray:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def relative(log_weights: np.ndarray) -> np.ndarray:
    """Weights of which the largest is 1."""
    return np.exp(log_weights - log_weights.max())


def effective_count(weights: np.ndarray) -> float:
    """Kish's effective sample size."""
    return float(weights.sum() ** 2 / np.square(weights).sum())
