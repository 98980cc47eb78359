"""Levenberg-Marquardt within bounds, as a search that asks for its evaluations.

It minimises any likelihood of the objective, since it needs only a gradient and a Gauss-Newton
model. It runs in NumPy around compiled runs, so a new fit of a known model compiles nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...likelihood.batches import Effort
from ...likelihood.objective import Evaluation, Objective
from ...likelihood.space import Space
from ..searches import Asking, together
from .trust_region import MissedCurvature, QuadraticModel

ITERATIONS = 200
LOOSEST_RTOL = 1e-4
_SHORTEST_STEP = 1e-12
# Gains are in log-likelihood. One this small moves no estimate by a twentieth of its error.
_NEGLIGIBLE_GAIN = 1e-3
# At rtol 1e-8 estimates settle to a millionth of their errors, and at 1e-6 to a thousandth.
_GAINS_TO_STOP_AT = 1e-16, 1e-4
# A trial may take this many solver steps, and this multiple of those of the point that it leaves.
_SPARE_STEPS, _MORE_STEPS, _MOST_PATIENCE = 500, 4, 16
_RUNS_IN_A_BUDGET = 25  # a whole descent may take this multiple of the steps that its start may
# Gauss-Newton alone serves for this many iterations, and while the gains are above this.
_PLAIN_ITERATIONS, _NEAR = 10, 1.0
_STIFFNESS_KEPT = 5  # iterations before the explicit solver gets another try; doubled if in vain


class Optimum(NamedTuple):
    best: Evaluation
    converged: bool
    iterations: int


class Question(NamedTuple):
    """A point, and how to solve for it. See `Effort`."""

    x: np.ndarray
    rtol: float = LOOSEST_RTOL
    max_steps: float = math.inf
    stiff: bool = False


def evaluations(
    objective: Objective, questions: list[Question], among: int = 0
) -> list[Evaluation]:
    """The answers to `questions`, from one batch. `among` searches set out together."""
    points, rtol, steps, stiff = map(np.array, zip(*questions, strict=True))
    effort = Effort(rtol, steps, stiff, np.full(len(points), among))
    found = objective.evaluate_many(points, None, effort)
    return [found[at] for at in range(len(points))]


def run_together(objective: Objective, searches: Iterable[Asking[Any]]) -> list[Any]:
    """The results of searches that ask a `Question` of one objective."""
    every = list(searches)
    return together(every, lambda _, questions: evaluations(objective, questions, len(every)))


def minimize(objective: Objective, start: Any, **options: Any) -> Optimum:
    """One `descent`."""
    return minimize_many(objective, [start], **options)[0]


def minimize_many(objective: Objective, starts: Iterable[Any], **options: Any) -> list[Optimum]:
    """A `descent` from each of `starts`, side by side."""
    space, rtol = objective.space, objective.rtol
    return run_together(objective, (descent(space, rtol, start, **options) for start in starts))


def near(known: Evaluation, x: np.ndarray, tolerance: float) -> Question:
    """The start of a descent to `tolerance` from `x`, which is expected to be much like `known`."""
    steps = _MOST_PATIENCE * (_SPARE_STEPS + _MORE_STEPS * known.steps)
    return Question(x, _rtol_for(3 * tolerance, known), steps, known.stiff)


def descent(
    space: Space,
    finest: float,
    start: Question | Evaluation | np.ndarray,
    *,
    fixed: Any = None,
    iterations: int = ITERATIONS,
    tolerance: float | None = None,
    always_stiff: bool | None = None,
    interior: bool = False,
) -> Asking[Optimum]:
    """Descend from `start`, holding still where `fixed` is true.

    It stops when less than `tolerance` of log-likelihood is left to gain; by default, at what the
    rtol `finest` allows. Each trial is solved only closely enough to show its gain. One that fails,
    or needs far more steps than the last, shortens the step. A start that fails is returned.
    Unless it is `always_stiff`, as by default from a stiff start, it tries the explicit solver too.
    An `interior` descent only approaches the bounds, which suits a start that is far off.
    """
    free = np.ones(len(space), bool) if fixed is None else ~np.asarray(fixed, bool)
    accuracy = 3 * tolerance if tolerance else 0.0  # of the value at the end
    tolerance = tolerance or float(np.clip((1e4 * finest) ** 3, *_GAINS_TO_STOP_AT))
    if not isinstance(start, Question | Evaluation):
        start = Question(np.asarray(start, float))
    here, always_stiff = start, start.stiff if always_stiff is None else always_stiff
    steps_left = _RUNS_IN_A_BUDGET * getattr(start, "max_steps", math.inf)
    if isinstance(here, Question):
        x = np.where(free, np.clip(here.x, space.low, space.high), here.x)
        first = here._replace(x=x, rtol=max(here.rtol, finest))
        here = yield first
        if not here.ok and first.rtol > finest:
            here = yield first._replace(rtol=finest)
    assert isinstance(here, Evaluation)
    if not here.ok:
        return Optimum(here, False, 0)

    def model_at(point: Evaluation) -> QuadraticModel:
        return QuadraticModel(space, point, free, missed.rows, interior)

    is_settled, missed, stiff_until = False, MissedCurvature(space), _STIFFNESS_KEPT
    model, radius, iteration, patience, doubt = model_at(here), 1.0, 0, 1, 1.0
    most_explicit = _MORE_STEPS * (_SPARE_STEPS + _MORE_STEPS * here.steps)
    while True:
        step, length, expected = yield from model.step(radius)
        has_arrived = is_settled or length < _SHORTEST_STEP
        if not has_arrived and expected <= 2 * tolerance * max(length, 1):  # or more is left
            has_arrived = (yield from model.left()) <= tolerance
        is_last = has_arrived or iteration == iterations or steps_left < 0
        wanted = accuracy if is_last else max(expected / 10, accuracy * doubt)
        rtol = min(here.rtol, max(_rtol_for(wanted, here), finest))
        # The explicit solver may crawl without giving up, where only a tangent is stiff.
        is_stiff = here.stiff or here.steps > most_explicit
        stiff = always_stiff or (is_stiff and iteration + 1 < stiff_until)
        again = Question(here.x, rtol, math.inf, here.stiff)
        if is_last:
            if rtol == here.rtol:
                left = (yield from model.left()) * (1 if has_arrived else 10)
                return Optimum(here, left < _NEGLIGIBLE_GAIN or _is_exact(here, finest), iteration)
            if not (here := (yield again)).ok:
                return Optimum(here, False, iteration)
            model, is_settled = model_at(here), False
            continue

        iteration += 1
        moved = np.minimum(np.maximum(here.x + step, space.low), space.high)
        steps = patience * (_SPARE_STEPS + _MORE_STEPS * here.steps) * (here.rtol / rtol) ** 0.25
        trial = yield Question(np.where(free, moved, here.x), rtol, steps, stiff)
        steps_left -= trial.steps
        if not stiff and (trial.stiff or trial.steps > most_explicit):
            stiff_until = iteration + (iteration if is_stiff else _STIFFNESS_KEPT)
        # A poor gain may only be the error of the looser run that it is measured from.
        is_doubtful = trial.ok and rtol < here.rtol and here.value - trial.value < expected / 4
        if is_doubtful and (closer := (yield again)).ok:
            here, model = closer, model_at(closer)
        gain = here.value - trial.value
        # Near the end the solver's error hides the gain, but the gradient still shows progress.
        is_hidden = expected < _NEGLIGIBLE_GAIN / 10 and max(expected, abs(gain)) < _blur(here)
        if trial.ok and not is_hidden and iteration > _PLAIN_ITERATIONS and abs(gain) < _NEAR:
            missed.learn(here, trial)
        is_useful = is_hidden or gain > 1e-4 * expected
        then = model_at(trial) if is_useful else None
        is_nearer = False
        if is_hidden and then:
            left = yield from model.left()
            is_nearer = (yield from then.left()) < left
            if gain < expected / 4 and not is_nearer:
                is_settled = left < _NEGLIGIBLE_GAIN / 1e3
        if then and not is_settled and (gain > 1e-4 * expected or is_nearer):
            here, model, doubt = trial, then, 1.0
        elif trial.ok:
            doubt /= 10
        else:
            patience = min(2 * patience, _MOST_PATIENCE)
        if gain > 0.75 * expected:
            radius = max(radius, 2.5 * length)
        elif gain < expected / 4 and not (is_hidden and here is trial):
            radius = length / (2 if gain > 0 else 4)


def _rtol_for(error: float, point: Evaluation) -> float:
    """The power of ten at which the solver moves the value by about `error` at most."""
    pulls = (abs(point.residuals) + 1) * np.maximum(abs(point.predictions), 1.0) / point.sigma
    rtol = min(error / math.sqrt(pulls @ pulls), LOOSEST_RTOL)
    return 10.0 ** round(math.log10(rtol)) if rtol > 0 else 0.0


def _blur(point: Evaluation) -> float:
    """Roughly how far the solver's error can move the value."""
    pulls = point.residuals * np.maximum(abs(point.predictions), 1.0) / point.sigma
    return min(point.rtol * float(np.linalg.norm(pulls)), _NEGLIGIBLE_GAIN / 10)


def _is_exact(point: Evaluation, rtol: float) -> bool:
    """Whether the misfit is down to the solver's own error, as with data that have no noise."""
    misfit = np.linalg.norm(point.residuals * point.sigma)
    return bool(misfit <= 100 * rtol * np.linalg.norm(point.predictions))
