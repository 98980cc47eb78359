"""Many descents side by side, from starts that were screened together in the lane pool."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...likelihood.batches import Effort
from ...likelihood.objective import Evaluation, Objective
from ...likelihood.space import Space
from ...parallel.compute import Compute
from ...parallel.spread import spread
from ...parallel.task import Arrays
from ..ensemble.sampling import unit_points
from ..searches import block_size
from .levenberg import LOOSEST_RTOL, Optimum, Question, minimize_many

_BATCH = 256  # points that are screened at a time
_SCREENED_FOR_A_START = 8
_LOG_SPREAD, _LINEAR_SPREAD = math.log(100), 3.0  # either way, where there is no bound
# A point may take this many solver steps, and this multiple of those at the study's own values.
_SPARE_STEPS, _MORE_STEPS = 2000, 20
_ROUGHLY = 1e-4  # log-likelihood left to gain: enough to rank descents
# A long curved valley can lead far below the optima that are quickly reached.
_STARTS_FOR_A_LEADER, _MORE_ITERATIONS = 32, 4
SAME_OPTIMUM = 0.05  # in log-likelihood


@dataclass(frozen=True, eq=False)
class Starts:
    """Where each descent ended, best first. One that could not start has an infinite `objective`.

    The starts are the study's own values and the best of `screened` points, of which
    `screened_failed` could not be computed.
    """

    objective: np.ndarray
    estimates: np.ndarray  # start, parameter
    converged: np.ndarray
    iterations: np.ndarray
    status: tuple[str, ...]
    screened: int = 0
    screened_failed: int = 0

    @classmethod
    def of(cls, space: Space, ends: Arrays, screening: np.ndarray) -> Starts:
        """From the `ends_of` the descents, and the value at each point that was screened."""
        ranked = np.argsort(ends["value"], kind="stable")
        return cls(
            ends["value"][ranked],
            space.values(ends["x"][ranked]),
            ends["converged"][ranked],
            ends["iterations"][ranked],
            tuple(ends["cause"][ranked].tolist()),
            len(screening),
            int(np.isinf(screening).sum()),
        )

    @property
    def failed(self) -> int:
        return int(np.isinf(self.objective).sum())

    @property
    def at_best(self) -> int:
        """How many descents reached the best value."""
        return int((self.objective <= self.objective[0] + SAME_OPTIMUM).sum())


def ends_of(optima: Sequence[Optimum]) -> Arrays:
    """What is kept of each descent."""
    return {
        "x": np.array([each.best.x for each in optima]),
        "value": np.array([each.best.value for each in optima]),
        "cause": np.array([each.best.cause for each in optima]),
        "converged": np.array([each.converged for each in optima]),
        "stiff": np.array([each.best.stiff for each in optima]),
        "iterations": np.array([each.iterations for each in optima]),
    }


class Points(NamedTuple):
    x: np.ndarray
    stiff: np.ndarray


def screened_starts(
    objective: Objective, own: Evaluation, compute: Compute
) -> tuple[Points, np.ndarray]:
    """The study's `own` point and the best of many others; and the value at each of those."""
    settings = objective.settings
    count = _BATCH * math.ceil((settings.starts - 1) * _SCREENED_FOR_A_START / _BATCH)
    found = spread(
        functools.partial(_screened, objective, _budget(own), own.stiff),
        random_points(objective, count, settings.seed),
        block=_BATCH,
        inputs=("screened points", objective.identity),
        compute=compute.quiet(),
    ).arrays
    best = np.argsort(found["value"], kind="stable")[: settings.starts - 1]
    starts = Points(
        np.vstack([own.x, found["x"][best]]), np.append(own.stiff, found["stiff"][best])
    )
    return starts, found["value"]


def descend_from(
    objective: Objective, own: Evaluation, starts: Points, iterations: int, compute: Compute
) -> Arrays:
    """The `ends_of` a descent from each of `starts`, close enough to rank them."""
    # Where most points are stiff the rest are nearly so, and far slower with the explicit solver.
    stiff = own.stiff or bool(starts.stiff.mean() > 0.5)
    # Tangents take more steps than the values that were screened.
    first = Question(own.x, max_steps=4 * _budget(own), stiff=stiff)
    return spread(
        functools.partial(_descended, objective, first, iterations),
        np.column_stack(starts),
        block=block_size(len(starts.x), own.stiff),
        inputs=("starts", objective.identity, iterations),
        compute=compute,
    ).arrays


def with_leaders_carried_on(
    objective: Objective, own: Evaluation, ends: Arrays, iterations: int, compute: Compute
) -> Arrays:
    """`ends` after those of the best few that ran out of `iterations` have had more."""
    leaders = np.argsort(ends["value"], kind="stable")[: len(ends["value"]) // _STARTS_FOR_A_LEADER]
    cut_off = leaders[(ends["iterations"][leaders] >= iterations) & ~ends["converged"][leaders]]
    if not len(cut_off):
        return ends
    starts = Points(ends["x"][cut_off], ends["stiff"][cut_off])
    further = descend_from(objective, own, starts, _MORE_ITERATIONS * iterations, compute.quiet())
    further["iterations"] += ends["iterations"][cut_off]
    rows, gained = np.arange(len(ends["value"])), further["value"] < ends["value"][cut_off]
    rows[cut_off[gained]] = len(rows) + np.flatnonzero(gained)
    return {name: np.concatenate([ends[name], further[name]])[rows] for name in ends}


def _screened(objective: Objective, steps: float, stiff: bool, points: np.ndarray) -> Arrays:
    rtol = max(LOOSEST_RTOL, objective.rtol)
    found = objective.screen(points, Effort.for_all(len(points), rtol, steps, stiff))
    return dict(zip(("x", "value", "stiff"), found, strict=True))


def _descended(objective: Objective, first: Question, iterations: int, rows: np.ndarray) -> Arrays:
    # Where a state has settled, the explicit solver may not see that its tangents are stiff.
    asked = [first._replace(x=row[:-1], stiff=first.stiff or bool(row[-1])) for row in rows]
    options = {"iterations": iterations, "tolerance": _ROUGHLY, "always_stiff": first.stiff}
    return ends_of(minimize_many(objective, asked, **options, interior=True))


def _budget(own: Evaluation) -> float:
    return _SPARE_STEPS + _MORE_STEPS * own.steps if own.ok else math.inf


def random_points(objective: Objective, count: int, seed: int) -> np.ndarray:
    """A Latin hypercube over the ranges, or over the distributions that the settings give."""
    space = objective.space
    reach = np.where(space.is_log, _LOG_SPREAD, _LINEAR_SPREAD * space.sizes)
    bounded = np.isfinite(space.point(space.ranges))
    low, high = np.where(bounded, [space.low, space.high], space.start + np.outer([-1, 1], reach))
    shares = unit_points(len(space), count, "lhs", seed)
    values = space.values(low + (high - low) * shares)
    for at, unknown in enumerate(space.unknowns):
        if quantile := objective.settings.start_quantiles.get(unknown.parameter):
            values[:, at] = quantile(shares[:, at])
    return np.clip(space.point(values), space.low, space.high)
