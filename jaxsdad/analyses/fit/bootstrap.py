"""The parametric bootstrap: refits to data simulated from the fitted model and its noise."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...likelihood.objective import Evaluation, Objective
from ...likelihood.observations import Observations
from ...parallel.compute import Compute
from ...parallel.spread import spread
from ...parallel.task import Arrays
from ..searches import block_size, together
from .levenberg import Question, descent, evaluations, near
from .multistart import ends_of
from .precision import Precision

_TOLERANCE = 1e-4  # log-likelihood left to gain: a seventieth of a standard error
_DRAWS = {
    "normal": lambda random, size: random.standard_normal(size),
    "laplace": lambda random, size: random.laplace(size=size),
    "student-t": lambda random, size: random.standard_t(4, size),
}


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Refits to simulated data. `estimates` has a row for each, of NaN if it could not be solved.

    `intervals` hold the central 95% of each parameter's estimates, in its own unit. They are NaN
    for a parameter that the data cannot separate, which a refit would simply leave where it was.

    >>> fit(load_study("sulfur-fit"), bootstrap=200).bootstrap.intervals["k1"]
    """

    estimates: np.ndarray
    converged: np.ndarray
    status: tuple[str, ...]
    intervals: dict[str, tuple[float, float]]


class _Sample(NamedTuple):
    """One data set, and the medians of the priors."""

    values: np.ndarray
    censored: np.ndarray
    above: np.ndarray
    medians: np.ndarray


def bootstrap(
    objective: Objective, best: Evaluation, precision: Precision, iterations: int, compute: Compute
) -> Bootstrap:
    """The refits that the objective's settings ask for. The fit must have standard errors."""
    count, space = objective.settings.bootstrap, objective.space
    ends = spread(
        functools.partial(_refitted, objective, best, precision, iterations),
        np.arange(count),
        block=block_size(count, best.stiff),
        inputs=("bootstrap", objective.identity, objective.settings.seed, best.x, iterations),
        compute=compute,
    ).arrays
    solved = np.isfinite(ends["value"])
    estimates = np.where(solved[:, None], np.clip(space.values(ends["x"]), *space.ranges), np.nan)
    limits = np.full((len(space), 2), np.nan)
    if solved.any():
        # Of n draws, the kth smallest has k / (n + 1) of the distribution below it on average.
        found = np.quantile(estimates[solved], [0.025, 0.975], axis=0, method="weibull").T
        limits = np.where(np.isfinite(precision.std_errors)[:, None], found, np.nan)
    intervals = {
        name: (low, high) for name, (low, high) in zip(space.names, limits.tolist(), strict=True)
    }
    return Bootstrap(estimates, ends["converged"], tuple(ends["cause"].tolist()), intervals)


def _refitted(
    objective: Objective, best: Evaluation, precision: Precision, iterations: int, rows: np.ndarray
) -> Arrays:
    limits = _detection_limits(objective.data)
    seeds = (np.random.default_rng([objective.settings.seed, row]) for row in rows)
    drawn = [_simulated(objective, best, precision, limits, random) for random in seeds]
    samples = [np.array(field) for field in zip(*drawn, strict=True)]

    def answer(asking: list[int], questions: list[Question]) -> list[Evaluation]:
        own = objective.on_samples(*(x[asking] for x in samples))
        return evaluations(own, questions, len(rows))

    start = near(best, best.x, _TOLERANCE)
    refits = [
        descent(objective.space, objective.rtol, start, iterations=iterations, tolerance=_TOLERANCE)
        for _ in rows
    ]
    return ends_of(together(refits, answer))


def _simulated(
    objective: Objective,
    best: Evaluation,
    precision: Precision,
    limits: np.ndarray,
    random: np.random.Generator,
) -> _Sample:
    likelihood, data, freedom = objective.likelihood, objective.data, precision.freedom
    # Drawing the estimated sigmas too gives Student's intervals on a linear problem.
    sigmas = precision.sigmas * np.sqrt(freedom / random.chisquare(freedom))
    errors = best.sigma * likelihood.spread_out(sigmas / best.sigmas)
    for output in data.outputs:
        own = data.output == output
        errors[own] *= _DRAWS[objective.noise[output].distribution](random, own.sum())
    shifted = np.maximum(best.predictions + likelihood.floor, np.finfo(float).tiny)
    logged = shifted * np.exp(errors * likelihood.is_log) - likelihood.floor
    values = np.where(likelihood.is_log, logged, best.predictions + errors)

    # A prior counts as one more measurement. Held still, it would hide the doubt that it states.
    medians = np.full(len(objective.space), np.nan)
    for at, prior in objective.space.priors.items():
        if prior.median is not None:
            draw = getattr(prior, "draw", None) or _DRAWS[prior.distribution.removeprefix("log-")]
            shift = prior.sigma * draw(random, None)
            medians[at] = prior.median * np.exp(shift) if prior.is_log else prior.median + shift
    below, above = values < limits[0], values > limits[1]
    return _Sample(np.clip(values, *limits), below | above, above, medians)


def _detection_limits(data: Observations) -> np.ndarray:
    """The least and the most that each sample could read: its own limit, or else its series'."""
    limits = np.outer([-np.inf, np.inf], np.ones(len(data)))
    sides = (data.censored & ~data.above, np.min), (data.censored & data.above, np.max)
    for row, (censored, widest) in zip(limits, sides, strict=True):
        for series in np.unique(data.series[censored]):
            own = data.series == series
            row[own] = widest(data.value[own & censored])
        row[censored] = data.value[censored]
    return limits
