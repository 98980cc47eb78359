"""Simulate a study for many sets of parameter values, in the lane pool, with derivatives or not."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..model.rate_laws import Value, namespace
from ..runtime.compiled import compiled, is_traced
from ..runtime.own_thread import on_own_thread
from ..solve import dispatch, underflow
from ..solve.linear import SMALL_SYSTEM
from ..solve.problem import Method, Numbers, Outcome, Problem, Status
from .long_run import LongRun
from .plan import DEFAULT_RTOL, Plan, plan_of
from .simulator import Request, Results, Simulator
from .stages import _pushed
from .study import Study

ENSEMBLE_RTOL = 2e-4
_SEARCH_LANES = 16
_BLOCK = 128  # of the rows that are prepared together
_FITS_IN_CACHE = 16_384
# Fewer runs than this go in turn, since an idle lane costs as much as a busy one.
FEWEST_FOR_LANES = 12


class Members(NamedTuple):
    """Many runs, with members on the first axis of each array."""

    times: np.ndarray  # member, time
    trajectories: np.ndarray  # member, time, output
    indicators: np.ndarray  # member, indicator
    status: np.ndarray
    steps: np.ndarray
    stiff: np.ndarray


class Directions(NamedTuple):
    """The `total` directions to differentiate in. Only the first `solved` move the state."""

    follows: Value  # member, entry of a request's vector: the direction that it moves with, or -1
    moved: Value | None  # member, time, direction: how the output times move, if they do
    solved: int
    total: int


class Solved(NamedTuple):
    """What `solve_requests` finds. The `slopes` have a last axis over the directions."""

    results: Results
    slopes: Results | None
    steps: Value
    stiff: Value


def ensemble_rtol(study: Study) -> float:
    """The study's own, or else the default of its ensembles."""
    return float(plan_of(study).tolerances(ENSEMBLE_RTOL)[0])


def simulate_members(
    study: Study,
    names: Sequence[str],
    samples: np.ndarray,
    *,
    trajectories: bool = False,
    rows: int | None = None,
    lanes: int | None = None,
    device: Any = None,
    single: bool = False,
    many: bool = False,
) -> Members:
    """Run each row of `samples`, whose columns are the parameters `names`, in the lane pool.

    Each number of rows is compiled once, so `rows` pads the samples with rows that are skipped.
    A member that fails has its status set and NaN results. With `single` precision, one that is
    stiff, or whose results an underflow puts in doubt, fails too. `many` says that the samples are
    part of an ensemble that repays a longer compilation.
    """
    requests = _requests(study, names, samples, trajectories, rows, ENSEMBLE_RTOL)
    placed = jax.device_put(requests, device)
    found = solve_requests(
        plan_of(study), placed, len(samples), lanes=lanes, single=single, many=many
    )
    return _members(requests, found.results, found, len(samples), trajectories)


def differentiate_members(
    study: Study,
    names: Sequence[str],
    samples: np.ndarray,
    along: Sequence[str],
    *,
    trajectories: bool = False,
    rows: int | None = None,
    lanes: int | None = None,
    device: Any = None,
) -> tuple[Members, Members]:
    """As `simulate_members` at a single run's tolerance, with derivatives in the names `along`.

    In the second result, the trajectories and indicators have a last axis over `along`.
    """
    plan, real = plan_of(study), len(samples)
    requests = _requests(study, names, samples, trajectories, rows, DEFAULT_RTOL)
    entries = [list(plan.values).index(name) for name in along]
    follows = np.full(requests.vector.shape, -1, np.int32)
    follows[:, entries] = np.arange(len(along))
    moved = _grid_slopes(plan, requests, names, along) if requests.times.shape[1] else None
    directions = Directions(follows, moved, len(along), len(along))
    found = solve_requests(plan, jax.device_put(requests, device), real, directions, lanes=lanes)
    assert found.slopes is not None
    return (
        _members(requests, found.results, found, real, trajectories),
        _members(requests, found.slopes, found, real, trajectories),
    )


def requests_like(plan: Plan, rows: int, default_rtol: float, **fields: Value) -> Request:
    """`rows` of the plan's own request, with other `fields`."""
    one = plan.request(plan.values, np.zeros(0), default_rtol)
    return Request(*(np.broadcast_to(x, (rows, *np.shape(x))) for x in one))._replace(**fields)


def solve_requests(
    plan: Plan,
    requests: Request,
    real: int,
    directions: Directions | None = None,
    *,
    method: Method | None = None,
    lanes: int | None = None,
    single: bool = False,
    many: bool = False,
    cells: np.ndarray | None = None,
) -> Solved:
    """Solve the first `real` of `requests`, which may be traced. The rest are padding.

    With `cells`, each trajectory is cut down to those of its flat indices.
    """
    simulator, count = plan.simulator, len(requests.vector)
    if lanes is None and count < FEWEST_FOR_LANES:
        lanes = 1
    solved = directions.solved if directions else 0
    moves = directions and directions[:2]
    problems, status, changes = _prepare(
        (simulator, solved), requests, moves if solved else None, np.asarray(real)
    )
    kernel = dataclasses.replace(plan.kernel(requests, problems), single_precision=single)
    if method is not None:
        kernel = dataclasses.replace(kernel, method=method)
    outcome = dispatch.solve_many(kernel, problems, lanes, changes, many)
    static = (simulator, directions.total if directions else 0)
    results, slopes = _finish(static, requests, moves, problems, status, changes, cells, outcome)
    if single and not is_traced(outcome.records):

        def results_of(records: np.ndarray) -> Any:
            other = outcome._replace(records=jnp.asarray(records))
            return _finish(static, requests, moves, problems, status, changes, cells, other)[0][:2]

        doubts = underflow.in_doubt(results_of, outcome.records, simulator.dynamics.relative())
        results = results._replace(status=np.where(doubts, Status.NOT_FINITE, results.status))
    return Solved(results, slopes, outcome.verdict.steps, outcome.verdict.stiff)


def _requests(
    study: Study,
    names: Sequence[str],
    samples: np.ndarray,
    trajectories: bool,
    rows: int | None,
    default_rtol: float,
) -> Request:
    study.check_settable(names)
    plan, count = plan_of(study), max(len(samples), rows or 0)
    samples = samples[np.minimum(np.arange(count), len(samples) - 1)]
    requests = requests_like(plan, count, default_rtol)
    vectors = requests.vector.copy()
    vectors[:, [list(plan.values).index(name) for name in names]] = samples
    times: np.ndarray = np.zeros(0)
    open_ended = study.vessel.end(plan.simulator.setting(plan.values)) is None
    if trajectories or plan.simulator.needs_samples or open_ended:
        times = plan.times({**plan.values, **{n: samples[:, [i]] for i, n in enumerate(names)}})
    times = np.broadcast_to(times, (count, times.shape[-1]))
    return requests._replace(vector=vectors, times=times, wanted=np.full(count, times.shape[1]))


def _grid_slopes(
    plan: Plan, requests: Request, names: Sequence[str], along: Sequence[str]
) -> np.ndarray | None:
    """How each member's output times move with the parameters `along`; mostly they do not."""
    order = list(plan.values)
    columns = {name: requests.vector[:, [order.index(name)]] for name in (*names, *along)}
    if plan.times({**plan.values, **{name: columns[name] for name in along}}).ndim == 1:
        return None

    def slopes(name: str) -> Array:
        def grid(column: Array) -> Value:
            return namespace(column).broadcast_to(
                plan.times({**plan.values, **columns, name: column}), requests.times.shape
            )

        return jax.jvp(grid, (columns[name],), (np.ones_like(columns[name]),))[1]

    return np.stack([slopes(name) for name in along], axis=-1)


def _members(
    requests: Request, results: Results, found: Solved, real: int, trajectories: bool
) -> Members:
    kept = requests.times.shape[1] if trajectories else 0
    over_time = (np.asarray(array)[:, :kept] for array in (requests.times, results.trajectory))
    rest = (results.indicators, results.status, found.steps, found.stiff)
    return Members(*(np.asarray(array)[:real] for array in (*over_time, *rest)))


def _tangents(request: Request, moves: Any, count: int) -> tuple[Array, Array]:
    """The changes of one request's vector and times along the first `count` directions."""
    follows, moved = moves
    still = jnp.zeros((len(request.times), count))
    along = (follows[:, None] == jnp.arange(count)).astype(float)
    return along, still if moved is None else moved[:, :count]


@compiled
def _prepare(
    static: tuple[Simulator, int], requests: Request, moves: Any, real: Array
) -> tuple[Problem, Array, Numbers | None]:
    simulator, solved = static
    # A few runs are padded to a round size, so that other experiments can use their kernel.
    padded = len(requests.vector) < FEWEST_FOR_LANES

    def one(request: Request, moves: Any) -> tuple[Problem, Array, Numbers | None]:
        if moves is None:
            return *simulator.problem(request, padded), None

        def numbers(vector: Array, times: Array) -> Any:
            found = simulator.problem(request._replace(vector=vector, times=times), padded)
            return found[0].numbers, found

        at = (request.vector, request.times)
        _, changes, (problem, status) = _pushed(numbers, at, _tangents(request, moves, solved))
        return problem, status, changes

    def every() -> tuple[Problem, Array, Numbers | None]:
        is_searching = simulator.steady_state is not None
        is_long = len(requests.vector) > 4 * _BLOCK
        if jax.default_backend() != "cpu" or not (is_searching or is_long):
            problems, status, changes = jax.vmap(one)(requests, moves)
        elif not is_searching:  # Blocks stay in the cache, and skip the padding.
            problems, status, changes = _each_of_first(real, one, _BLOCK, requests, moves)
        else:  # Searching in lock-step would hold a Jacobian for each, and wait for the slowest.
            is_small = len(simulator.dynamics.floored()) <= SMALL_SYSTEM
            in_lanes = is_small and not padded and not isinstance(simulator.steady_state, LongRun)
            lanes = min(_SEARCH_LANES, len(requests.vector)) if in_lanes else None
            problems, status, changes = _each_of_first(real, one, lanes, requests, moves)
        last_stop = jnp.where(jnp.arange(len(status)) < real, problems.last_stop, 0)
        return problems._replace(last_stop=last_stop), status, changes

    return on_own_thread(every)


def _each_of_first(real: Array, one: Any, lanes: int | None, *arguments: Any) -> Any:
    """`one` of each of the first `real` rows: in groups of `lanes`, or with None one by one."""
    count, function = len(jax.tree.leaves(arguments)[0]), jax.jit(jax.vmap(one) if lanes else one)

    def places(turn: Any) -> Any:
        return jnp.minimum(turn * lanes + np.arange(lanes), real - 1) if lanes else turn

    def rows_of(turn: Any) -> Any:
        return jax.tree.map(lambda rows: rows[places(turn)], arguments)

    def with_turn(turn: Array, found: Any) -> Any:
        new = function(*rows_of(turn))
        return jax.tree.map(lambda rows, x: rows.at[places(turn)].set(x), found, new)

    shapes = function.eval_shape(*rows_of(0))
    blank = jax.tree.map(lambda x: jnp.zeros((count, *x.shape[bool(lanes) :]), x.dtype), shapes)
    return jax.lax.fori_loop(0, -(-real // (lanes or 1)), with_turn, blank)


@compiled
def _finish(static: tuple[Simulator, int], *arguments: Any) -> tuple[Results, Results | None]:
    simulator, count = static

    def one(
        request: Request,
        moves: Any,
        problem: Problem,
        status: Array,
        changes: Any,
        cells: Array | None,
        end: Outcome,
    ) -> tuple[Results, Results | None]:
        def picked(found: Results) -> Results:
            if cells is None:
                return found
            place = jnp.divmod(cells, found.trajectory.shape[1])
            return found._replace(trajectory=found.trajectory.at[place].get(mode="clip"))

        if moves is None:
            return picked(simulator.results(request, problem, status, end)), None

        def results(vector: Array, times: Array, numbers: Numbers, records: Array) -> Any:
            found = simulator.results(
                request._replace(vector=vector, times=times),
                problem._replace(numbers=numbers),
                status,
                end._replace(records=records),
            )
            return picked(found)[:2], found.status

        records = end.records[..., None] if changes is None else end.records
        if changes is None:
            changes = jax.tree.map(lambda x: jnp.zeros((*x.shape, 0)), problem.numbers)
        widened = jax.tree.map(
            lambda x: jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, count - x.shape[-1])]),
            (changes, records[..., 1:]),
        )
        at = (request.vector, request.times, problem.numbers, records[..., 0])
        values, slopes, ending = _pushed(results, at, (*_tangents(request, moves, count), *widened))
        return Results._make([*values, ending]), Results._make([*slopes, ending])

    # Large derivatives are worked out one member at a time, which keeps them in the cache.
    if count * arguments[0].times.shape[1] * len(simulator.outputs.results) > _FITS_IN_CACHE:
        return jax.lax.map(lambda member: one(*member), arguments)
    return jax.vmap(one)(*arguments)
