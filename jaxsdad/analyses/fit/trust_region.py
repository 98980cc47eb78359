"""The least of the Gauss-Newton model within a radius and the bounds (Moré 1978)."""

from __future__ import annotations

import math

import numpy as np

from ...likelihood.evaluation import Evaluation
from ...likelihood.space import Space

_RANK_CUTOFF = 1e-11  # of the largest singular value; below it lies rounding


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
            self.rows = np.sqrt(sizes[sizes > 0])[:, None] * axes.T[sizes > 0]


class QuadraticModel:
    """The objective around `point`, in units of the space's sizes. Only the `free` may move.

    The rows `more` add to the root of its curvature.
    """

    def __init__(
        self, space: Space, point: Evaluation, free: np.ndarray, more: np.ndarray | None = None
    ) -> None:
        self.root, self.gradient = point.curvature_root * space.sizes, point.gradient * space.sizes
        self.root = self.root if more is None else np.vstack([self.root, more])
        self.below, self.above = ((end - point.x) / space.sizes for end in (space.low, space.high))
        self.moving = free & np.where(self.gradient > 0, self.below < 0, self.above > 0)
        self._axes: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._unit_step = self._proposed(1.0)
        self.left = self._unit_step[2]  # to gain within a radius of 1

    def step(self, radius: float) -> tuple[np.ndarray, float, float]:
        """The step, its length and the gain to expect."""
        is_inside = self._unit_step[1] < min(radius, 0.9)
        return self._unit_step if is_inside or radius == 1 else self._proposed(radius)

    def _proposed(self, radius: float) -> tuple[np.ndarray, float, float]:
        step = self._bounded(radius)
        change = self.root @ step
        return step, math.sqrt(step @ step), -float(self.gradient @ step + change @ change / 2)

    def _bounded(self, radius: float) -> np.ndarray:
        """A damped step. Each coordinate that meets its bound stays there while the rest go on."""
        moving, step = self.moving.copy(), np.zeros(len(self.gradient))
        pull, reach, target = self.gradient, radius, step.copy()
        while moving.any():
            target[moving] = self._damped(moving, pull[moving], reach)
            if ((target >= self.below) & (target <= self.above))[moving].all():
                return target
            change, room = target - step, np.where(target > step, self.above, self.below)
            allowed = np.full(len(step), np.inf)
            with np.errstate(over="ignore"):  # a change too small to meet any bound
                np.divide(room - step, change, out=allowed, where=moving & (change != 0))
            first = int(np.argmin(allowed))
            if allowed[first] >= 1:
                return target
            step += max(allowed[first], 0.0) * change
            # A hair past the bound, so that clipping lands on it exactly.
            step[first], moving[first] = room[first] * (1 + 1e-12), False
            target = np.where(moving, 0.0, step)
            reach = math.sqrt(max(radius**2 - float(target @ target), 1e-4 * radius**2))
            pull = self.gradient + self.root.T @ (self.root @ target)
        return step

    def _damped(self, moving: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
        if (key := moving.tobytes()) not in self._axes:
            _, singular, directions = np.linalg.svd(self.root[:, moving], full_matrices=False)
            kept = singular > _RANK_CUTOFF * singular[0]
            self._axes[key] = singular[kept] ** 2, directions[kept]
        curvatures, directions = self._axes[key]
        if not len(curvatures):
            return -radius * gradient / (np.linalg.norm(gradient) or 1.0)
        pulls = directions @ gradient
        # No less damping could keep the step along each axis within the radius.
        damping = max((abs(pulls) / radius - curvatures).max(), 0.0)
        for _ in range(50):
            stiffened = curvatures + damping
            step = pulls / stiffened
            length = math.sqrt(step @ step)
            if length <= 1.05 * radius:
                break
            damping += (length / radius - 1) * length**2 / (step @ (step / stiffened))
        return -step @ directions
