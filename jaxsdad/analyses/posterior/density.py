"""The posterior density as samplers ask for it: at many points at once, on any worker."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from ...likelihood.batches import POINTS_IN_BULK
from ...likelihood.objective import Objective
from ...likelihood.settings import FitSettings
from ...parallel.compute import Compute
from ...parallel.spread import spread
from ...runtime.static import Static
from ...study.study import Study
from .coordinates import Coordinates

_DIFFERENCE = 1e-4


class Weighed(NamedTuple):
    """Points `x`, each with sigmas that were drawn to suit its residuals.

    The exponential of `likelihood` is an unbiased estimate of the likelihood with the sigmas
    integrated out, so a sampler need only move `x` (Andrieu and Roberts 2009). `joint` is the
    log-likelihood with the sigmas' prior. Both are -inf out of bounds, and where a run `failed`.
    """

    x: np.ndarray
    sigmas: np.ndarray
    prior: np.ndarray
    likelihood: np.ndarray
    joint: np.ndarray
    failed: np.ndarray

    def rows(self, chosen: Any) -> Weighed:
        return Weighed(*(field[chosen] for field in self))


@dataclass(frozen=True, eq=False)
class Density(Static):
    """Of a study at the sampler's tolerance. An estimated sigma is uniform on its logarithm."""

    study: Study
    settings: FitSettings

    @property
    def objective(self) -> Objective:
        return _objective_of(self)

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        space = self.objective.space
        inside = ((space.low <= x) & (x <= space.high)).all(axis=-1)
        with np.errstate(all="ignore"):
            return np.where(inside, -space.penalty(x, as_density=True), -math.inf)

    def weigh(self, x: np.ndarray, random: np.random.Generator, compute: Compute) -> Weighed:
        """For points with any leading axes. It needs runs without derivatives."""
        freedom, prior = self._freedom, self.log_prior(x)
        inside = np.isfinite(prior)
        halves = random.gamma(freedom / 2, size=(inside.sum(), len(freedom)))
        sigmas, joint = np.ones((*prior.shape, len(freedom))), np.full(prior.shape, -math.inf)
        if inside.any():
            rows, inputs = np.hstack([x[inside], halves]), self.fingerprint
            found = spread(self._at, rows, block=POINTS_IN_BULK, inputs=inputs, compute=compute)
            sigmas[inside], joint[inside] = found.arrays["sigmas"], found.arrays["joint"]
        # The density with which the logarithm of each sigma was drawn.
        drawn = math.log(2) + freedom / 2 * np.log(halves) - halves - gammaln(freedom / 2)
        likelihood = joint.copy()
        likelihood[inside] -= drawn.sum(axis=1)
        return Weighed(x, sigmas, prior, likelihood, joint, inside & np.isinf(joint))

    @property
    def _freedom(self) -> np.ndarray:
        """Of each sigma's chi-squared draw: exact for normal noise, and else wider than need be."""
        likelihood = self.objective.likelihood
        counts = likelihood.members @ ~likelihood.data.censored
        is_exact = likelihood.is_normal and not likelihood.borrowing.borrows.any()
        return np.maximum(counts if is_exact else counts / 3, 1.0)

    def _at(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        objective, likelihood = self.objective, self.objective.likelihood
        x, halves = np.split(rows, [len(objective.space)], axis=1)
        with np.errstate(all="ignore"):
            errors, bases = likelihood.errors(*objective._predict_in_bulk(x))
            sigmas = likelihood.best_sigmas(errors, bases) * np.sqrt(self._freedom / 2 / halves)
            sigma = bases * likelihood.spread_out(sigmas)
            joint = -likelihood.terms(errors / sigma, sigma).sum(axis=1)
            joint -= likelihood.sigma_penalty(sigmas)
        return {"sigmas": sigmas, "joint": np.where(np.isfinite(joint), joint, -math.inf)}

    def value_and_grad(
        self, coordinates: Coordinates, free: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log density over `coordinates` at each row of `free`; -inf and 0 at a failure."""
        # Central differences of closed forms, in coordinates whose unit is a standard error.
        steps = _DIFFERENCE * np.eye(coordinates.size)
        around = free + np.vstack([np.zeros(coordinates.size), steps, -steps])[:, None]
        with np.errstate(all="ignore"):
            x, sigmas, stretch = coordinates.split(around)
            found = self.objective.evaluate_many(x[0], sigmas[0])
            beside = self.beside_the_objective(x, sigmas, stretch)
            # The objective's tangent plane stands in for the runs.
            plane = np.vecdot(x, found.gradient) + np.vecdot(np.log(sigmas), found.sigma_gradient)
            ahead, behind = np.split((beside - plane)[1:], 2)
            value, gradient = beside[0] - found.value, (ahead - behind).T / (2 * _DIFFERENCE)
        ok = np.isfinite(value + gradient.sum(axis=1))
        return np.where(ok, value, -math.inf), np.where(ok[:, None], gradient, 0.0)

    def beside_the_objective(self, x: Any, sigmas: Any, stretch: Any) -> Any:
        """The log density at `split` coordinates, plus what a fit minimises. It takes no run."""
        space = self.objective.space
        priors = space.penalty(x, as_density=True) - space.penalty(x)
        return stretch - priors - self.objective.likelihood.sigma_penalty(sigmas)


@functools.lru_cache(maxsize=4)
def _objective_of(density: Density) -> Objective:
    """So that a cluster's worker, which is sent equal densities again and again, plans once."""
    return Objective.with_settings(density.study, density.settings)
