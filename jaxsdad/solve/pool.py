"""The lane pool: many runs side by side, each with its own time, step size and next stop.

Members lie on the last axis, so each operation is a vector instruction. No lane waits for
another: one that finishes is refilled from the queue. With tangents, a lane takes one member in
one direction.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..runtime.fusion import fusing
from ..runtime.own_thread import on_own_thread
from . import integrate, multistep
from .lanes import Cargo, Lane, can_step, moves_of
from .problem import Kernel, Numbers, Outcome, Problem, Status, Verdict
from .step import Run, chosen

_STEPS_BETWEEN_REFILLS = 16
_STEPS_IN_A_TRAIL = 8
_FEW_FREE = 0.1  # as a share of the lanes
_FEWEST_STEPPING = 0.4  # as a share of the busy lanes, where the others wait at their stops


class _Pool(NamedTuple):
    lanes: Array  # packed as floats, as is the cargo, so that each is moved in one piece
    cargo: Array
    steps: Array  # since the last refill
    taken: Array  # from the queue so far
    outcome: Outcome  # a row for each job
    busy: Array
    trail: Array | None  # the lanes after each of those steps, where samples are recorded


def run_pool(
    kernel: Kernel,
    stiff: bool,
    width: int,
    problems: Problem,
    directions: Numbers | None,
    wanted: Array,
    spans: Array | None = None,
    is_large: bool = False,
) -> Outcome | None:
    """The outcomes of the `wanted` members, which lie on the first axis. Other rows are 0.

    Single precision needs the `spans` from each stop to the next, worked out in double.
    For a system that `is_large`, there are none unless its step can be fused.
    """
    if directions is None:
        return _run_jobs(kernel, stiff, width, problems, None, wanted, spans, is_large)
    members, count = len(wanted), directions.state.shape[-1]

    def by_job() -> tuple[Numbers, Array]:
        each = (x.swapaxes(1, 2).reshape(members * count, x.shape[1], 1) for x in directions)
        return Numbers(*each), jnp.repeat(wanted, count)

    found = _run_jobs(kernel, stiff, width, problems, *on_own_thread(by_job), None, is_large)
    if found is None:
        return None

    def by_member() -> Outcome:
        records, verdict = jax.tree.map(lambda x: x.reshape(members, count, *x.shape[1:]), found)
        columns = [records[:, 0, ..., :1], jnp.moveaxis(records[..., 1], 1, -1)]
        # If any direction is stiff, all go to the stiff solver.
        worst = jnp.argmax(jnp.where(verdict.status == Status.STIFF, 2, verdict.status != 0), 1)
        verdict = jax.tree.map(lambda x: x[jnp.arange(members), worst], verdict)
        return Outcome(jnp.concatenate(columns, -1), verdict)

    return on_own_thread(by_member)


def blank_outcome(
    kernel: Kernel, problems: Problem, rows: int, columns: tuple[int, ...]
) -> Outcome:
    size = problems.numbers.state.shape[1] + problems.numbers.held.shape[1]
    verdict = Verdict(*(jnp.zeros(rows, kind) for kind in (int, float, int, bool)))
    return Outcome(jnp.zeros((rows, kernel.slots, size, *columns)), verdict)


def _run_jobs(
    kernel: Kernel,
    stiff: bool,
    width: int,
    problems: Problem,
    directions: Numbers | None,
    wanted: Array,
    spans: Array | None,
    is_large: bool,
) -> Outcome | None:
    jobs, numbers = len(wanted), problems.numbers
    per_member = jobs // len(numbers.state)

    def stop_table(each: Numbers, *more: Array) -> Array:
        """For each stop: its event's amount, and the time of the stop after it."""
        return jnp.stack([each.amounts, jnp.roll(each.times, -1, 1), *more], axis=2)

    def tables() -> tuple[Array, Array, Array | None]:
        more = [problems.kinds]
        if is_bdf:
            reaches = jax.vmap(multistep.reaches)(problems)
            more += [reaches, jnp.roll(reaches, -1, 1)]
        if spans is not None:
            more.append(spans)
        queue = jnp.nonzero(wanted, size=jobs, fill_value=jobs)[0]
        return queue, stop_table(numbers, *more), directions and stop_table(directions)

    is_bdf = stiff and kernel.method == "bdf"
    queue, stops, moved = on_own_thread(tables)

    def fresh(job: Array) -> tuple[Lane, Cargo]:
        """A lane at the start of a job. A number past the last one makes an idle lane."""
        member = jnp.where(job < jobs, job, queue[0]) // per_member  # padding may be blank
        problem = jax.tree.map(lambda x: x.at[member].get(mode="clip"), problems)
        direction = jax.tree.map(lambda x: x.at[job].get(mode="clip"), directions)
        run, inputs = integrate.start(kernel, problem, direction)
        pace = run.pace._replace(status=jnp.where(job < jobs, run.pace.status, Status.INVALID))
        slope = None if stiff or directions is not None else jnp.zeros_like(run.position.state)
        run = run._replace(slope=slope, stop=jnp.ones(()), pace=pace)
        if spans is not None:
            first = spans.at[job, 0].get(mode="clip")
            run = run._replace(position=run.position._replace(exact_span=first))
        run = multistep.begin(kernel, inputs, run) if is_bdf else run
        return Lane(run, jnp.ones(())), Cargo(job, problem.last_stop.astype(float), inputs)

    def load(places: Array) -> tuple[Array, ...]:
        new = jax.vmap(fresh, out_axes=-1)(queue.at[places].get(mode="fill", fill_value=jobs))
        return tuple(fusing.pack(part, (width,)) for part in new)

    shapes = jax.eval_shape(fresh, queue[0])

    def unpacked(pool: _Pool) -> tuple[Lane, Cargo]:
        return fusing.unpack(pool.lanes, shapes[0]), fusing.unpack(pool.cargo, shapes[1])

    first_stop = (stops[0, 0], None if moved is None else moved[0, 0])
    moves = moves_of(kernel, stiff, is_large, *shapes, *first_stop)
    if is_large and not moves.is_fused:
        return None

    def after(move: Callable[..., Lane], pool: _Pool) -> Lane:
        lanes, cargo = unpacked(pool)
        stop = _of_stop(stops, cargo.job // per_member, lanes.run.stop)
        change = None if moved is None else _of_stop(moved, cargo.job, lanes.run.stop)
        return move(lanes, cargo, stop, change)

    def advance(pool: _Pool) -> _Pool:
        # XLA hands a loop of over eight kernels from thread to thread. So the trail takes the lanes
        # as they are packed already, and not just the rows that it needs.
        steps = fusing.keeping_loop_apart(pool.steps) if moves.is_fused else pool.steps
        lanes, trail = after(moves.advance, pool), pool.trail
        if trail is not None:
            trace = fusing.pack(_without_history(lanes), (width,))
            trail = lax.dynamic_update_index_in_dim(trail, trace, steps, 0)
        return pool._replace(lanes=fusing.pack(lanes, (width,)), steps=steps + 1, trail=trail)

    def refill(pool: _Pool) -> _Pool:
        (lanes, cargo), outcome = unpacked(pool), pool.outcome
        if kernel.slots > 1:
            trail = pool.lanes[None] if pool.trail is None else pool.trail
            passed = fusing.unpack(trail.swapaxes(0, 1), _without_history(shapes[0])).run
            slots = problems.slots.at[cargo.job // per_member, passed.stop.astype(int)]
            records = _with_samples(outcome.records, passed, cargo.job, slots.get(mode="clip"))
            outcome = outcome._replace(records=records)
        free, outcome = _collect(stiff, lanes.run, cargo, outcome)
        packed = lax.cond(
            free.any(),
            lambda: chosen(free, load(pool.taken + jnp.cumsum(free) - 1), pool[:2]),
            lambda: pool[:2],
        )
        busy = (fusing.unpack(packed[1], shapes[1]).job < jobs).any()
        # Where runs are so long that few end between two refills, the next one can wait.
        may_wait = moves.pass_stops is None and kernel.slots == 1
        steps = -_STEPS_BETWEEN_REFILLS * (may_wait & (free.sum() < _FEW_FREE * width))
        taken = pool.taken + free.sum()
        return _Pool(packed[0], packed[1], steps, taken, outcome, busy, pool.trail)

    def is_stepping(pool: _Pool) -> Array:
        if moves.pass_stops is None:
            return pool.steps < (_STEPS_BETWEEN_REFILLS if pool.trail is None else len(pool.trail))
        lanes, cargo = unpacked(pool)
        enough = can_step(lanes).sum() > _FEWEST_STEPPING * (cargo.job < jobs).sum()
        return (pool.steps == 0) | (enough & (pool.steps < _STEPS_BETWEEN_REFILLS))

    def attend(pool: _Pool) -> _Pool:
        pool = fusing.as_one_kernel(refill, pool, pool.busy)
        if moves.pass_stops is None:
            return pool
        return pool._replace(lanes=fusing.pack(after(moves.pass_stops, pool), (width,)))

    def begin() -> _Pool:
        outcome = blank_outcome(kernel, problems, jobs, () if directions is None else (2,))
        lanes, cargo = load(jnp.arange(width))
        # Recording and refilling are too slow to do at every step, and lanes do not wait for them.
        has_trail = kernel.slots > 1 and moves.pass_stops is None
        rows = sum(each.size for each in jax.tree.leaves(_without_history(shapes[0])))
        trail = jnp.zeros((_STEPS_IN_A_TRAIL, rows, width)) if has_trail else None
        return _Pool(lanes, cargo, jnp.array(0), jnp.array(width), outcome, wanted.any(), trail)

    first = on_own_thread(begin)
    return integrate.integrate(lambda pool: pool.busy, is_stepping, advance, attend, first).outcome


def _of_stop(table: Array, row: Array, stop: Array) -> Array:
    """Each lane's entry for its next stop, with the lanes last."""
    flat = table.reshape(-1, *table.shape[2:])
    return jnp.moveaxis(flat.at[row * table.shape[1] + stop.astype(int)].get(mode="clip"), 0, -1)


def _without_history(lane: Lane) -> Lane:
    return lane._replace(run=lane.run._replace(history=None))


def _with_samples(records: Array, passed: Run, job: Array, slots: Array) -> Array:
    """`records` with each arrival at a stop that has a slot. `passed` is by step and lane."""
    rows = jnp.where((passed.pace.progress >= 1) & (slots >= 0), job, len(records))
    values = jnp.moveaxis(integrate.recorded(passed, 1), (-2, -1), (0, 1))
    return records.at[rows, slots].set(values, mode="drop")


def _collect(stiff: bool, run: Run, cargo: Cargo, outcome: Outcome) -> tuple[Array, Outcome]:
    """Which lanes are done, and `outcome` with how they ended."""
    jobs, pace = len(outcome.records), run.pace
    finished = (pace.progress >= 1) & (run.stop == cargo.last_stop)
    free = (finished | (pace.status != Status.OK)) & (cargo.job < jobs)
    rows = jnp.where(free, cargo.job, jobs)
    time = run.position.time(pace.progress)
    found = Verdict(jnp.where(finished, 0, pace.status), time, pace.steps, jnp.array(stiff))

    def entered(column: Array, new: Array) -> Array:
        return column.at[rows].set(new.astype(column.dtype), mode="drop")

    values = jnp.moveaxis(integrate.recorded(run, 1), -1, 0)
    records = outcome.records.at[rows, 0].set(values, mode="drop")
    return free, Outcome(records, jax.tree.map(entered, outcome.verdict, found))
