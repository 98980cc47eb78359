"""The least of the Gauss-Newton model within a radius and the bounds (Moré 1978)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...likelihood.evaluation import Evaluation
from ...likelihood.space import Space
from ..searches import Asking, Calculation

_RANK_CUTOFF = 1e-11  # of the largest singular value; below it lies rounding
# Of an interior model. A parameter's room is its distance from the bound that it is pulled to.
_AT_A_BOUND, _USUAL_ROOM, _AMPLE_ROOM = 1e-9, math.log(10), 20.0
_STEP_BACK = 0.95  # the share of its room that one step may take
_RELUCTANCE = 5.0  # Coleman and Li have 1, with which half as many starts find an oscillation


class MissedCurvature:
    """What Gauss-Newton leaves out where residuals are large, learnt from the steps taken.

    Without it a descent zigzags along a flat valley. As in NL2SOL (Dennis, Gay and Welsch 1981), it
    is used only while it predicts the gains better. Its update is BFGS's, which keeps it positive.
    """

    def __init__(self, space: Space) -> None:
        self._sizes, self._matrix = space.sizes, np.zeros((len(space), len(space)))
        self.rows: np.ndarray | None = None  # its root, while it is in use

    def learn(self, here: Evaluation, trial: Evaluation) -> None:
        move = trial.x - here.x
        step, before, after = move / self._sizes, here.curvature_root, trial.curvature_root
        missed = trial.value - here.value - here.gradient @ move - np.sum((before @ move) ** 2) / 2
        known = self._matrix @ step
        bend = float(step @ known)
        helps = abs(missed - bend / 2) < abs(missed)
        turned = (before.T @ (before @ move) + after.T @ (after @ move)) / 2
        change = (trial.gradient - here.gradient - turned) * self._sizes
        seen = float(step @ change)
        if bend > 0:
            shrink = min(abs(seen) / bend, 1.0)
            self._matrix, known, bend = shrink * self._matrix, shrink * known, shrink * bend
        if seen > 1e-3 * np.linalg.norm(step) * np.linalg.norm(change):
            self._matrix += np.outer(change, change) / seen
            self._matrix -= np.outer(known, known) / bend if bend > 1e-12 * seen else 0
        self.rows = None
        if helps and np.isfinite(self._matrix).all():
            sizes, axes = np.linalg.eigh(self._matrix)
            self.rows = np.sqrt(np.maximum(sizes, 0.0))[:, None] * axes.T


class Step(NamedTuple):
    move: np.ndarray  # on the search scale
    length: float  # on the scale of the radius
    gain: float  # that the model expects


@dataclass(eq=False)
class QuadraticModel:
    """The objective around `point`, of which only the `free` coordinates may move.

    The rows `more` add to the root of its curvature. From a poor start, plain steps throw
    parameters to bounds where they have no effect, and there they stay. So an `interior` model
    slows each as it nears the bound that it is pulled to, and stops short (Coleman and Li 1996).
    """

    space: Space
    point: Evaluation
    free: np.ndarray
    more: np.ndarray | None = None
    interior: bool = False
    known: dict[float, Step] = field(default_factory=dict, init=False)  # by radius

    def step(self, radius: float) -> Asking[Step]:
        for earlier, found in self.known.items():
            if earlier == radius or found.length < min(radius, 0.9 * earlier):
                return found
        self.known[radius] = yield Calculation(_steps, (self, radius))
        return self.known[radius]

    def left(self) -> Asking[float]:
        """What there is to gain within a radius of 1."""
        return (yield from self.step(1.0)).gain


def _steps(asked: Sequence[tuple[QuadraticModel, float]]) -> list[Step]:
    """For models of one objective, each within its radius. Models lie on each first axis."""
    models, radii = zip(*asked, strict=True)
    x, gradient, low, high, sizes = np.array(
        [(m.point.x, m.point.gradient, m.space.low, m.space.high, m.space.sizes) for m in models]
    ).swapaxes(0, 1)
    interior = np.array([[each.interior] for each in models])
    room = np.where(gradient > 0, x - low, high - x) / sizes
    moving = np.array([each.free for each in models]) & (room > _AT_A_BOUND * interior)
    room = np.maximum(room, _AT_A_BOUND)

    rows = [np.array([each.point.curvature_root for each in models]) * sizes[:, None]]
    if any(each.more is not None for each in models):
        nothing = np.zeros((x.shape[1], x.shape[1]))
        rows.append(np.array([nothing if each.more is None else each.more for each in models]))
    if interior.any():
        reluctance = np.sqrt(interior * _RELUCTANCE * abs(gradient) * sizes / room)
        rows.append(reluctance[:, None] * np.eye(x.shape[1]))
    scale = np.where(interior, np.sqrt(np.minimum(room, _AMPLE_ROOM) / _USUAL_ROOM), 1.0)
    root, unit = np.concatenate(rows, axis=1) * scale[:, None], scale * sizes
    gradient, reach = gradient * unit, np.where(interior, _STEP_BACK, 1.0) / unit

    with np.errstate(all="ignore"):  # Quotients by 0 are never chosen.
        limits = (low - x) * reach, (high - x) * reach
        steps = _bounded(root, gradient, moving, *limits, np.array(radii))
    change = np.matvec(root, steps)
    gains = -(np.vecdot(gradient, steps) + np.vecdot(change, change) / 2)
    return list(map(Step, steps * unit, _lengths(steps).tolist(), gains.tolist()))


def _bounded(
    root: np.ndarray,
    gradient: np.ndarray,
    moving: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    radius: np.ndarray,
) -> np.ndarray:
    """Damped steps. Each coordinate that meets its bound stays there while the rest go on."""
    steps, at = np.zeros(gradient.shape), np.flatnonzero(moving.any(axis=1))
    pull, reach = gradient[at], radius[at]
    while len(at):
        step, own = steps[at], moving[at]
        target = np.where(own, _damped(root[at] * own[:, None], pull * own, reach), step)
        change, bound = target - step, np.where(target > step, above[at], below[at])
        allowed = np.where(change != 0, (bound - step) / change, np.inf)
        steps[at], share = target, allowed.min(axis=1, keepdims=True)
        if not len(cut := np.flatnonzero(share < 1)):
            break
        at, first = at[cut], allowed[cut].argmin(axis=1)
        steps[at] = step[cut] + np.maximum(share[cut], 0.0) * change[cut]
        # A hair past the bound, so that clipping lands on it exactly.
        steps[at, first], moving[at, first] = bound[cut, first] * (1 + 1e-12), False
        at = at[moving[at].any(axis=1)]
        held, squared = np.where(moving[at], 0.0, steps[at]), radius[at] ** 2
        reach = np.sqrt(np.maximum(squared - np.vecdot(held, held), 1e-4 * squared))
        pull = gradient[at] + np.vecmat(np.matvec(root[at], held), root[at])
    return steps


def _damped(root: np.ndarray, gradient: np.ndarray, radius: np.ndarray) -> np.ndarray:
    _, singular, directions = np.linalg.svd(root, full_matrices=False)
    kept = singular > _RANK_CUTOFF * singular[:, :1]
    curvatures, pulls = np.where(kept, singular**2, 1.0), np.matvec(directions, gradient) * kept
    # No less damping could keep the step along each axis within the radius.
    damping = (abs(pulls) / radius[:, None] - curvatures).max(axis=1, initial=0.0)
    for _ in range(50):
        stiffened = curvatures + damping[:, None]
        step = pulls / stiffened
        length = _lengths(step)
        if not np.count_nonzero(is_long := length > 1.05 * radius):
            break
        more = (length / radius - 1) * length**2 / np.vecdot(step, step / stiffened)
        damping += np.where(is_long, more, 0.0)
    steepest = gradient / np.maximum(_lengths(gradient), 1e-150)[:, None] * radius[:, None]
    return -np.where(kept[:, :1], np.vecmat(step, directions), steepest)


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(rows, rows))
