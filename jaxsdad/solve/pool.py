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
    trail: Array | None  # where the lanes stood after each of those steps; see `_standing`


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
    each = Numbers(*(x.swapaxes(1, 2).reshape(members * count, x.shape[1], 1) for x in directions))
    found = _run_jobs(
        kernel, stiff, width, problems, each, jnp.repeat(wanted, count), None, is_large
    )
    if found is None:
        return None
    records, verdict = jax.tree.map(lambda x: x.reshape(members, count, *x.shape[1:]), found)
    records = jnp.concatenate([records[:, 0, ..., :1], jnp.moveaxis(records[..., 1], 1, -1)], -1)
    # If any direction is stiff, all go to the stiff solver.
    worst = jnp.argmax(jnp.where(verdict.status == Status.STIFF, 2, verdict.status != 0), 1)
    return Outcome(records, jax.tree.map(lambda x: x[jnp.arange(members), worst], verdict))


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
    queue = jnp.nonzero(wanted, size=jobs, fill_value=jobs)[0]

    def stop_table(each: Numbers, *more: Array) -> Array:
        """For each stop: its event's amount, and the time of the stop after it."""
        return jnp.stack([each.amounts, jnp.roll(each.times, -1, 1), *more], axis=2)

    is_bdf, more = stiff and kernel.method == "bdf", [problems.kinds]
    if is_bdf:
        reaches = jax.vmap(multistep.reaches)(problems)
        more += [reaches, jnp.roll(reaches, -1, 1)]
    if spans is not None:
        more.append(spans)
    stops, moved = stop_table(numbers, *more), directions and stop_table(directions)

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

    def after(move: Callable[..., Lane], pool: _Pool) -> _Pool:
        lanes, cargo = unpacked(pool)
        stop = _of_stop(stops, cargo.job // per_member, lanes.run.stop)
        change = None if moved is None else _of_stop(moved, cargo.job, lanes.run.stop)
        return pool._replace(lanes=fusing.pack(move(lanes, cargo, stop, change), (width,)))

    def advance(pool: _Pool) -> _Pool:
        steps = fusing.keeping_loop_apart(pool.steps) if moves.is_fused else pool.steps
        pool = after(moves.advance, pool)._replace(steps=steps + 1)
        if pool.trail is None:
            return pool
        standing = _standing(unpacked(pool)[0].run)
        return pool._replace(trail=lax.dynamic_update_index_in_dim(pool.trail, standing, steps, 0))

    def refill(pool: _Pool) -> _Pool:
        (lanes, cargo), outcome = unpacked(pool), pool.outcome
        if kernel.slots > 1:
            trail = _standing(lanes.run)[None] if pool.trail is None else pool.trail
            records = _with_samples(outcome.records, trail, cargo.job, problems.slots, per_member)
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
        return pool if moves.pass_stops is None else after(moves.pass_stops, pool)

    outcome = blank_outcome(kernel, problems, jobs, () if directions is None else (2,))
    lanes, cargo = load(jnp.arange(width))
    first = _Pool(lanes, cargo, jnp.array(0), jnp.array(width), outcome, wanted.any(), None)
    if kernel.slots > 1 and moves.pass_stops is None:
        # Recording and refilling are too slow to do at every step, and lanes do not wait for them.
        standing = _standing(unpacked(first)[0].run)
        first = first._replace(trail=jnp.zeros((_STEPS_IN_A_TRAIL, *standing.shape)))
    return integrate.integrate(lambda pool: pool.busy, is_stepping, advance, attend, first).outcome


def _of_stop(table: Array, row: Array, stop: Array) -> Array:
    """Each lane's entry for its next stop, with the lanes last."""
    flat = table.reshape(-1, *table.shape[2:])
    return jnp.moveaxis(flat.at[row * table.shape[1] + stop.astype(int)].get(mode="clip"), 0, -1)


def _standing(run: Run) -> Array:
    """A row with the stop that each lane has arrived at, or 0; then those of what it records."""
    stop = jnp.where(run.pace.progress >= 1, run.stop, 0)
    return jnp.vstack([stop, integrate.recorded(run, 1).reshape(-1, len(stop))])


def _with_samples(records: Array, trail: Array, job: Array, slots: Array, per_member: int) -> Array:
    """`records` with the values at each stop on the `trail` that has a slot."""
    stop = trail[:, 0].astype(int)
    slot = slots.at[job // per_member, stop].get(mode="clip")
    rows = jnp.where((stop > 0) & (slot >= 0), job, len(records))
    values = trail[:, 1:].swapaxes(1, 2).reshape(*stop.shape, *records.shape[2:])
    return records.at[rows, slot].set(values, mode="drop")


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
