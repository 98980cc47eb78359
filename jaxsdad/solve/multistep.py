"""BDF in the stepping loop.

BDF's steps take no notice of samples or guards. The run's position follows behind them, along
their polynomial, and meets stops and crossings there as it would with any other method. Only an
event or a crossing makes BDF start afresh.

The history's tangents are those at a fixed time. The position's include the motion of its time.
"""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..runtime.fusion.fusing import as_one_kernel
from . import bdf_step, crossings
from .bdf_step import Equation, History, Matrix
from .linear import System, join, system_of
from .methods import bdf
from .problem import Kernel, Problem, Status
from .step import Inputs, Run
from .stepping import Attempt
from .tangents import push_lanes
from .tape import CROSSING, RESTART, STOP, Tape

_LONGEST_OVER_SAMPLES = 1 / 200  # of the run
_FIRST_STEPS = (1e-14, 1e-4)  # the shortest and longest, of the run
_SHORTEST_FOR_TANGENTS = 1e-13  # of a segment: at a kink, a tangent's rate jumps
_ROUNDING = 1e-15


def reaches(problem: Problem) -> Array:
    """On the way to each stop, the time that no step may pass.

    That is the next event. But steps stay short among close samples, which may mark a pulse.
    """
    times, places = lax.stop_gradient(problem.numbers.times), jnp.arange(len(problem.kinds))
    ends = (problem.kinds > 0) | (places >= problem.last_stop)
    event = lax.cummin(
        jnp.where(ends & (places <= problem.last_stop), times, jnp.inf), reverse=True
    )
    onward = times + _LONGEST_OVER_SAMPLES * times[problem.last_stop]
    onward = jnp.maximum(jnp.roll(times, -1), onward)
    return jnp.where(onward + 0.1 * (onward - times) < event, onward, event)


def system_for(kernel: Kernel, inputs: Inputs, run: Run) -> System:
    arguments = (0.0, *run.position[:2], inputs.constants)
    return system_of(kernel.dynamics, *arguments)


def begin(kernel: Kernel, inputs: Inputs, run: Run) -> Run:
    """The run with a history that starts at its position."""
    one = jnp.ones(())
    factors = system_for(kernel, inputs, run).blank()
    matrix = Matrix(factors, one, jnp.array(0), (one,) * len(_points(run)))
    return run._replace(history=bdf_step.restarted(_points(run), matrix))


def restart(run: Run, wanted: Array) -> Run:
    """If `wanted`, forget the past, as is needed after a jump or a switch."""

    def fresh(history: History) -> History:
        return bdf_step.restarted(_points(run), history.matrix)

    return run._replace(history=as_one_kernel(fresh, run.history, wanted))


def _points(run: Run) -> list[Array]:
    return [each.state for each in (run.position, run.tangents) if each is not None]


def advance(kernel: Kernel, inputs: Inputs, run: Run, reach: Array) -> Run:
    """Try a step if the position has caught up with the last. Then move it as far as is known."""
    position, pace, limits = run.position, run.pace, inputs.limits
    time, span = position.time(pace.progress), position.span
    left = (1 - pace.progress) * span
    slack = 4 * _ROUNDING * abs(position.ends)
    priming = run.history.degree == 0
    size, room = jnp.minimum(pace.size, limits.max_step), jnp.maximum(reach - time, left)
    # Two even steps to the end are better than a whole one and a sliver.
    size = jnp.where(1.02 * size >= room, room, jnp.minimum(size, room / 2))
    size = jnp.where(priming, 1.0, size)

    def step(now: tuple[History, Array, Array]) -> tuple[History, Array, Array]:
        end = time + jnp.where(priming, 0, size)
        minds = size > _SHORTEST_FOR_TANGENTS * span
        equation = _equation(kernel, inputs, run, end, minds)
        return bdf_step.attempt(equation, now[0], size)

    stepping = priming | ((run.history.ahead <= 0) & (left > slack))
    history, error, planned = as_one_kernel(step, (run.history, jnp.zeros(()), pace.size), stepping)
    scale = jnp.where(limits.duration > 0, limits.duration, 1)
    first = jnp.clip(jnp.nan_to_num(planned), *(share * scale for share in _FIRST_STEPS))
    planned = jnp.where(priming, first, planned)

    length = jnp.minimum(history.ahead, left)
    length = length if run.search is None else jnp.minimum(length, run.search.longest)
    arrives = length >= left - slack
    length = jnp.where(arrives, jnp.maximum(left, 0), length)
    moves, search = error <= 1, run.search
    if search is not None:
        tried = jnp.where(moves, length, size)
        point = position.point(pace.progress, jnp.zeros(()), inputs.constants)._replace(size=tried)
        along = _as_attempt(history, position.state, length)
        search, refused = crossings.inspect_step(
            kernel.dynamics, point, along, error, left, limits, search
        )
        moves &= ~refused
        position = position._replace(state=jnp.where(moves, along.state, position.state))

    progress = jnp.minimum(pace.progress + length / span, 1 - _ROUNDING / 4)
    steps = pace.steps + (stepping if search is None else 1)
    stuck = ~priming & (planned <= _ROUNDING * history.elapsed + 1e-30 * scale)
    status = jnp.where(steps >= limits.max_steps, Status.STEP_LIMIT, Status.OK)
    status = jnp.where(
        stuck, jnp.where(error < jnp.inf, Status.STEP_TOO_SMALL, Status.NOT_FINITE), status
    )
    if search is not None:
        status = jnp.where((search.crossed != 0) & (steps < limits.max_steps), Status.OK, status)
    pace = pace._replace(
        progress=jnp.where(moves, jnp.where(arrives, 1, progress), pace.progress),
        size=planned,
        steps=steps,
        status=status.astype(float),
    )
    history = history._replace(ahead=history.ahead - jnp.where(moves, length, 0))
    return run._replace(position=position, pace=pace, search=search, history=history)


def _equation(kernel: Kernel, inputs: Inputs, run: Run, time: Array, minds: Array) -> Equation:
    dynamics, held, constants = kernel.dynamics, run.position.held, inputs.constants

    def rates(state: Array, held: Array = held, constants: Array = constants) -> list[Array]:
        return [jnp.asarray(piece, float) for piece in dynamics.rates(time, state, held, constants)]

    def tangent_rates(state: Array, change: Array) -> Array:
        assert run.tangents is not None
        changes = (change, run.tangents.held, inputs.constant_tangents)
        return join(push_lanes(rates, (state, held, constants), changes)[1], change.shape[1:])

    system, limits = system_for(kernel, inputs, run), inputs.limits
    moving = run.tangents and run.tangents.time(run.pace.progress)
    tolerances = (limits.rtol, limits.atol, inputs.sizes)
    return Equation(rates, tangent_rates, system, dynamics.floored(), *tolerances, moving, minds)


def _as_attempt(history: History, before: Array, length: Array) -> Attempt:
    """A move of `length` along the polynomial, with the cubic that the guards are read on."""

    def at(share: float) -> Array:
        back = history.ahead - share * length
        weights, _ = bdf.interpolation(history.ages, history.degree, back)
        return bdf.weighted(weights, history.tables[0])

    after = at(1)
    early, late = (((at(s) - before) / s - (after - before)) / (1 - s) for s in (1 / 3, 2 / 3))
    unused: Any = None
    return Attempt(after, unused, unused, None, (2 * early - late, 3 * (late - early)))


def reading(history: History) -> tuple[list[Array], Array]:
    """The rows' weights at the run's position, and the state's slope there."""
    weights, slopes = bdf.interpolation(history.ages, history.degree, history.ahead)
    return weights, bdf.weighted(slopes, history.tables[0])


def read(run: Run) -> Run:
    """The run with its position's state and tangents taken from the polynomial."""
    weights, slope = reading(run.history)
    state, *changes = (bdf.weighted(weights, table) for table in run.history.tables)
    if run.search is None:  # With guards it is there already, exactly as they saw it.
        run = run._replace(position=run.position._replace(state=state))
    if run.tangents is None:
        return run
    change = changes[0].reshape(len(state), -1) + slope[:, None] * run.tangents.time(
        run.pace.progress
    )
    return run._replace(tangents=run.tangents._replace(state=change))


def with_step(tape: Tape, before: Run, after: Run) -> Tape:
    """`tape` with the step or the restart that lies between two runs, if there is one."""
    old, new = before.history, after.history
    priming, size, table = old.degree == 0, new.ages[1], new.tables[0]
    ended = before._replace(position=before.position._replace(state=table[0]))
    made, length = priming | (new.elapsed > old.elapsed), jnp.where(priming, RESTART, size)
    return tape.with_move(made, ended, length, table[1], size + old.ages, old.order)


def with_reading(tape: Tape, run: Run) -> Tape:
    """`tape` with the stop or crossing at which the run has been `read`, if it is at one."""
    weights, slope = reading(run.history)
    crossed = run.search is not None and run.search.crossed != 0
    made = crossed | (run.pace.progress >= 1)
    return tape.with_move(made, run, jnp.where(crossed, CROSSING, STOP), slope, *weights, 0)
