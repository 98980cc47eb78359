"""Experiments that share a program, solved side by side for many points at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from ..model.rate_laws import Value, namespace
from ..solve.problem import Method
from ..study.members import FEWEST_FOR_LANES, Directions, requests_like, solve_requests
from ..study.plan import plan_of
from ..study.simulator import Request
from ..study.study import Study
from .runs import FIT_RTOL, Run
from .sharing import Shared, output_inputs, solver_inputs

# Each count of rows is compiled once, so there are two: for runs in turn, and for the lane pool.
_ROWS_IN_TURN, _CPU_ROWS, _ACCELERATOR_ROWS = 8, 256, 16_384
_CPU_POINTS_WITH_SLOPES = 64
# Samplers ask in bulk. Long calls leave Python's lock free for the other workers.
POINTS_IN_BULK, _CPU_ROWS_IN_BULK = 512, 2048
_CELLS_FOR_A_ROW = 16_384  # on average; larger runs get fewer rows
_FEWEST_FOR_THE_POOL = 32
# Small runs in turn have their times padded to a round count, so that other data reuse the code.
_FEWEST_TIMES, _FEWEST_CELLS, _CHEAP_TIME = 32, 64, 256


class Effort(NamedTuple):
    """How each point is to be solved. Each field is None, or has an entry for each point."""

    rtol: np.ndarray | None = None
    max_steps: np.ndarray | None = None
    stiff: np.ndarray | None = None  # known to be so, which spares `auto` its explicit start
    among: np.ndarray | None = None  # how many searches set out together with the point's own

    @classmethod
    def for_all(cls, count: int, rtol: float, max_steps: float, stiff: bool) -> Effort:
        return cls(np.full(count, rtol), np.full(count, float(max_steps)), np.full(count, stiff))

    def of(self, points: Any) -> Effort:
        return Effort(*(None if field is None else field[points] for field in self))


class Picked(NamedTuple):
    """What runs give at their observations. Points lie on the first axis of each array."""

    values: Value  # point, (prediction, spread if any run has one), observation
    slopes: Value | None  # the same, then the coordinate in whose value it is the derivative
    status: Value  # point, run; as are the rest
    steps: Value
    stiff: Value


@dataclass(frozen=True, eq=False)
class Batch:
    """`runs` as rows of one `study`. Each carries only the directions that it depends on."""

    study: Study
    runs: Sequence[Run]
    vectors: np.ndarray  # run, entry of a request's vector
    sources: np.ndarray  # run, entry: the coordinate whose value it takes, or -1
    directions: Directions
    times: np.ndarray  # run, time
    cells: np.ndarray  # run, entry: the flat indices of its trajectory that are observed
    places: tuple[np.ndarray, np.ndarray]  # of each observation: its run, and its entries of those
    direction_of: np.ndarray  # observation, coordinate; -1 for none

    @classmethod
    def of(cls, shared: Shared, every: Sequence[Run], coordinates: int, kinds: int) -> Batch:
        """`kinds` is 2 to pick the spreads as well as the predictions, and else 1."""
        study, runs = shared.study, [every[at] for at in shared.positions]
        plan, moving = plan_of(study), solver_inputs(study)
        entries = {name: at for at, name in enumerate(plan.values)}
        vectors = requests_like(plan, len(runs), FIT_RTOL).vector.copy()
        sources, solved, read = np.full(vectors.shape, -1), [], []
        for row, (run, given) in enumerate(zip(runs, shared.given, strict=True)):
            own = dict(zip(run.names, run.coordinates.tolist(), strict=True))
            own |= {name: own[value] for name, value in given.items() if value in own}
            for name, value in given.items():
                number = plan.values[value] if isinstance(value, str) else value
                vectors[row, entries[name]] = number
            sources[row, [entries[name] for name in own]] = [*own.values()]
            seen = output_inputs(study, [study.outputs[at] for at in np.unique(run.columns)])
            solved.append(sorted({at for name, at in own.items() if name in moving}))
            read.append(sorted({at for name, at in own.items() if name in seen} - {*solved[-1]}))

        first = max(map(len, solved))
        # The extra column is for entries that follow no coordinate.
        direction = np.full((len(runs), coordinates + 1), -1, np.int32)
        for row, (early, late) in enumerate(zip(solved, read, strict=True)):
            direction[row, early + late] = np.arange(len(early) + len(late))
        count = int(direction.max()) + 1
        directions = Directions(np.take_along_axis(direction, sources, 1), None, first, count)

        slots = max(len(run.times) for run in runs)
        if len(study.outputs) * count <= _CHEAP_TIME:
            slots = max(_FEWEST_TIMES, 1 << (slots - 1).bit_length())
        times = np.array([np.pad(run.times, (0, slots - len(run.times))) for run in runs])
        owner = np.concatenate([np.full(len(run.rows), row) for row, run in enumerate(runs)])
        seen_at = [run.rows * len(study.outputs) + run.columns[:kinds] for run in runs]
        width = max(_FEWEST_CELLS, 1 << (max(each.size for each in seen_at) - 1).bit_length())
        cells = np.array([np.pad(x.ravel(), (0, width - x.size)) for x in seen_at], np.int32)
        places = (owner, np.hstack([np.arange(x.size).reshape(x.shape) for x in seen_at]))
        laid_out = (vectors, sources, directions, times, cells, places)
        return cls(study, runs, *laid_out, direction[owner, :-1])

    def pick(self, values: np.ndarray, slopes: bool, effort: Effort, in_bulk: bool) -> Picked:
        """For each row of the space's `values`, through kernels that are kept on disk."""
        runs = len(self.runs)
        rows = max(runs, self._rows(slopes, self._is_many(len(values), slopes, effort), in_bulk))
        points = rows // runs
        chunks = [slice(begun, begun + points) for begun in range(0, len(values), points)]
        return joined(
            [self._solve(values[at], slopes, rows, effort.of(at), None) for at in chunks], 0
        )

    def trace(self, values: jax.Array, slopes: bool, method: Method | None) -> Picked:
        """The same in JAX operations."""
        return self._solve(values, slopes, len(values) * len(self.runs), Effort(), method)

    def curves(
        self, run: Run, values: np.ndarray, times: np.ndarray, stiff: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """One run's trajectory at other `times`, and its derivatives in each of `values`.

        The times go in pieces the size of the observations', whose solver is compiled already.
        """
        own, rows = self.runs.index(run), max(len(self.runs), self._rows(True, False))
        requests, directions, _ = self._layout(rows)
        same = np.full(rows, own)
        requests = requests._replace(vector=self._vectors_at(values[None])[0, same])
        directions = directions._replace(follows=directions.follows[same])
        size, direction = requests.times.size, self.direction_of[self.places[0] == own][0]
        slots, trajectories, slopes = requests.times.shape[1], [], []
        for piece in np.split(times, range(size, len(times), size)):
            asked = np.pad(piece, (0, size - len(piece)), "edge").reshape(rows, slots)
            found = solve_requests(
                plan_of(self.study),
                requests._replace(times=asked, wanted=np.full(rows, slots)),
                -(-len(piece) // slots),
                directions if directions.total else None,
                method="stiff" if stiff and self.study.solver.method == "auto" else None,
            )
            levels = np.asarray(found.results.trajectory).reshape(size, -1)[: len(piece)]
            changes = np.zeros((*levels.shape, directions.total + 1))  # the last is for none
            if found.slopes is not None:
                every = np.asarray(found.slopes.trajectory).reshape(size, -1, directions.total)
                changes[..., :-1] = every[: len(piece)]
            trajectories.append(levels)
            slopes.append(changes[..., direction])
        return np.concatenate(trajectories), np.concatenate(slopes)

    def _vectors_at(self, values: Value) -> Value:
        """For each row of the space's `values`, each run's vector."""
        xp = namespace(values)
        vectors = xp.broadcast_to(self.vectors, (len(values), *self.vectors.shape))
        if not values.shape[1]:
            return vectors
        return xp.where(self.sources >= 0, values[:, self.sources], vectors)

    def _is_many(self, points: int, slopes: bool, effort: Effort) -> bool:
        """Whether to take many rows in a call. The last of many searches still do."""
        among, runs = 0 if effort.among is None else int(effort.among.max()), len(self.runs)
        # A stiff run's directions share its factorisation, and fill the vector units themselves.
        if slopes and _is_stiff(effort) and jax.default_backend() == "cpu":
            return among >= _FEWEST_FOR_THE_POOL
        if points * runs * max(slopes * self.directions.solved, 1) >= FEWEST_FOR_LANES:
            points = max(points, among)
        return points > 1 and points * runs >= _FEWEST_FOR_THE_POOL

    def _rows(self, slopes: bool, is_many: bool, in_bulk: bool = False) -> int:
        """How many runs go in one call. Rows of padding are not solved, but are laid out."""
        width = len(self.study.outputs) + len(self.study.model.components)
        cells = self.times.shape[1] * width * (1 + slopes * self.directions.total)
        halvings = (cells // _CELLS_FOR_A_ROW).bit_length()
        if not is_many:
            return _ROWS_IN_TURN >> 2 * halvings
        if jax.default_backend() != "cpu":
            return max(_ACCELERATOR_ROWS >> halvings, FEWEST_FOR_LANES)
        if in_bulk and cells <= _CELLS_FOR_A_ROW * _CPU_ROWS // _CPU_ROWS_IN_BULK:
            return min(POINTS_IN_BULK * len(self.runs), _CPU_ROWS_IN_BULK)
        rows = min(_CPU_ROWS, _CPU_POINTS_WITH_SLOPES * len(self.runs)) if slopes else _CPU_ROWS
        return max(min(rows, _CPU_ROWS >> halvings), FEWEST_FOR_LANES)

    @cached_property
    def _layouts(self) -> dict[int, tuple[Request, Directions, np.ndarray]]:
        return {}

    def _layout(self, rows: int) -> tuple[Request, Directions, np.ndarray]:
        """All of `rows` requests that is the same for any points."""
        if rows not in self._layouts:
            run = np.arange(rows) % len(self.runs)
            wanted = np.array([len(each.times) for each in self.runs])[run]
            slots = None if rows < FEWEST_FOR_LANES else wanted.max()
            plan, times = plan_of(self.study), self.times[run, :slots]
            requests = requests_like(plan, rows, FIT_RTOL, times=times, wanted=wanted)
            self._layouts[rows] = (
                jax.tree.map(np.ascontiguousarray, requests),
                self.directions._replace(follows=self.directions.follows[run]),
                self.cells[run],
            )
        return self._layouts[rows]

    def _solve(
        self, values: Value, slopes: bool, rows: int, effort: Effort, method: Method | None
    ) -> Picked:
        xp, points, runs = namespace(values), len(values), len(self.runs)
        real, (requests, directions, observed) = points * runs, self._layout(rows)
        row = np.minimum(np.arange(rows), real - 1)
        asked = {"rtol": effort.rtol, "max_steps": effort.max_steps}
        requests = requests._replace(
            vector=self._vectors_at(values).reshape(real, -1)[row],
            **{key: x[row // runs] for key, x in asked.items() if x is not None},
        )
        if _is_stiff(effort) and self.study.solver.method == "auto":
            method = "stiff"
        wanted = directions if slopes and directions.total else None
        found = solve_requests(
            plan_of(self.study), requests, real, wanted, method=method, cells=observed
        )

        def by_point(array: Value, *rest: int) -> Value:
            return xp.asarray(array)[:real].reshape(points, runs, *rest)

        (owner, cells), changes = self.places, None
        if found.slopes is not None:
            every = by_point(found.slopes.trajectory, -1, directions.total)
            changes = every[:, owner[:, None], cells[..., None], self.direction_of]
            changes = xp.where(self.direction_of >= 0, changes, 0.0)
        elif slopes:
            changes = xp.zeros((points, *cells.shape, values.shape[1]))
        verdict = map(by_point, (found.results.status, found.steps, found.stiff))
        return Picked(by_point(found.results.trajectory, -1)[:, owner, cells], changes, *verdict)


def _is_stiff(effort: Effort) -> bool:
    return effort.stiff is not None and bool(effort.stiff.all())


def joined(parts: Sequence[Picked], axis: int | Sequence[int]) -> Picked:
    """`parts` end to end, along one axis or along one for each field."""
    if len(parts) == 1:
        return parts[0]
    xp, axes = namespace(parts[0].values), np.broadcast_to(axis, len(Picked._fields)).tolist()
    fields = zip(zip(*parts, strict=True), axes, strict=True)
    return Picked(*(None if each[0] is None else xp.concatenate(each, at) for each, at in fields))
