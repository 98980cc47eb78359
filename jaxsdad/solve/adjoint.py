"""Reverse-mode derivatives: the exact transpose of the steps taken, in bounded memory."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..runtime.fusion.fused_call import fused_call
from ..runtime.fusion.fusing import as_one_kernel
from . import crossings, integrate, multistep
from .control import Limits
from .integrate import Progress
from .linear import System, join
from .methods import bdf
from .problem import Kernel, Numbers, Problem, Status, Verdict, zeros_like
from .step import Position, Run, chosen
from .stepping import jump_at
from .tangents import reversible_step
from .tape import CROSSING, RESTART, STOP, Move, Tape

_TAPE_NUMBERS = 2**23  # longer runs are taped in blocks, each recomputed from a checkpoint


class _Sweep(NamedTuple):
    run: Run  # at the start of the block to tape
    checkpoints: Run
    block: Array
    backward: Array
    ending: Run
    gradient: tuple[Numbers, Any]  # with that of BDF's table, if there is one


def pull_back(
    kernel: Kernel, stiff: bool, problem: Problem, cotangents: Array
) -> tuple[Numbers, Verdict]:
    """The gradient in the problem's numbers of the sum of its records times `cotangents`."""
    numbers = problem.numbers
    probe, table = _probe(numbers), None
    run, inputs = integrate.start(kernel, problem, probe)
    cross_back = functools.partial(_cross_back, kernel, problem, inputs.limits)
    step_back = functools.partial(_step_back, kernel, stiff, problem, cotangents)
    if stiff and kernel.method == "bdf":
        run = multistep.begin(kernel, inputs, run)
        table = jnp.zeros_like(run.history.tables[0])
    width = Tape.width(run)
    # Clearing a long tape would cost a small system more than its run.
    length = min(max(256 * width, 8192), _TAPE_NUMBERS // width, kernel.max_steps)

    def move_back(move: Move, gradient: Numbers, table: Any) -> tuple[Numbers, Any]:
        def through(other: Any) -> Any:
            if run.search is None:
                return other(move, gradient)
            return lax.cond(move.length == CROSSING, cross_back, other, move, gradient)

        if table is None:
            return through(step_back), None
        system = multistep.system_for(kernel, inputs, run)
        branches = [
            lambda: _restart_back(move, gradient, table),
            lambda: _reading_back(
                move, through(functools.partial(_stop_back, kernel, problem, cotangents)), table
            ),
            lambda: _bdf_step_back(kernel, system, numbers.constants, move, gradient, table),
        ]
        return lax.switch(1 - (move.length == RESTART) + (move.length > STOP), branches)

    def next_block(sweep: _Sweep) -> _Sweep:
        """Tape one block. Go on to the next until the run ends, then rewind each in turn."""
        checkpoints = jax.tree.map(
            lambda kept, new: lax.dynamic_update_index_in_dim(kept, new, sweep.block, 0),
            sweep.checkpoints,
            sweep.run,
        )
        blank = Progress(sweep.run, None, Tape(jnp.zeros((length + 1, width)), jnp.array(0)))
        run, _, tape = integrate.carry_on(kernel, stiff, problem, probe, inputs, blank)
        assert tape is not None
        ending = chosen(sweep.backward, sweep.ending, run)
        backward = ~integrate.is_running(problem, ending)
        failed = backward & (ending.stop <= problem.last_stop)
        count = jnp.where(backward & ~failed, tape.filled, 0)
        gradient = lax.fori_loop(
            0,
            count,
            lambda done, gradient: move_back(tape.move(count - 1 - done, numbers), *gradient),
            sweep.gradient,
        )
        block = jnp.where(failed, -1, jnp.where(backward, sweep.block - 1, sweep.block + 1))
        earlier = jax.tree.map(lambda kept: kept[jnp.maximum(block, 0)], checkpoints)
        run = chosen(backward, earlier, run)
        return _Sweep(run, checkpoints, block, backward, ending, gradient)

    blocks = kernel.max_steps // length + 1
    checkpoints = jax.tree.map(lambda x: jnp.zeros((blocks, *x.shape), x.dtype), run)
    state, held = jnp.split(cotangents[0], [len(numbers.state)])
    gradient = zeros_like(numbers)._replace(state=state, held=held)
    sweep = _Sweep(run, checkpoints, jnp.array(0), jnp.array(False), run, (gradient, table))
    sweep = lax.while_loop(lambda sweep: sweep.block >= 0, next_block, sweep)
    verdict = integrate.verdict_of(problem, sweep.ending, stiff)
    spoiled = jnp.where(verdict.status == Status.OK, 0, jnp.nan)
    return Numbers(*(part + spoiled for part in sweep.gradient[0])), verdict


def _probe(numbers: Numbers) -> Numbers:
    """One tangent that stirs every input, so that the steps also suit the derivatives.

    Steps chosen for the state alone may sit at the stability limit, or grow without bound at a
    steady state, where a tangent is not resolved.
    """
    random = np.random.default_rng(0)

    def stirred(values: Array) -> Array:
        return (lax.stop_gradient(values) * random.uniform(-1, 1, len(values)))[:, None]

    state = jnp.where(numbers.state == 0, 1e-3 * abs(numbers.state).max(), numbers.state)
    constants = jnp.where(numbers.constants == 0, 1e-3, numbers.constants)
    still = Numbers(*(part[:, None] for part in zeros_like(numbers)))
    return still._replace(
        state=stirred(state), constants=stirred(constants), amounts=stirred(numbers.amounts)
    )


def _step_back(
    kernel: Kernel, stiff: bool, problem: Problem, cotangents: Array, move: Move, gradient: Numbers
) -> Numbers:
    """Carry `gradient` from after a one-step method's step, and any stop at its end, to before."""
    position, stop, progress, stride = move[:4]

    def step(position: Position, constants: Array) -> Array:
        return reversible_step(kernel.dynamics, stiff)(position.point(progress, stride, constants))

    after, through_step = jax.vjp(step, position, problem.numbers.constants)
    ended = move._replace(position=position._replace(state=after))
    arrived = (stride >= 1 - progress) | (progress + stride >= 1)
    through_stop = functools.partial(_stop_back, kernel, problem, cotangents, ended)
    gradient = as_one_kernel(through_stop, gradient, arrived)
    earlier, constants = through_step(gradient.state)
    return Numbers(
        earlier.state,
        earlier.held + gradient.held,
        gradient.constants + constants,
        _added(gradient.times, jnp.stack([earlier.began, earlier.ends]), stop - 1),
        gradient.amounts,
    )


def _stop_back(
    kernel: Kernel, problem: Problem, cotangents: Array, move: Move, gradient: Numbers
) -> Numbers:
    """Carry `gradient` from after a stop's event to before its record."""
    numbers, (state, held, _, time, _), stop = problem.numbers, move.position, move.stop

    def through_jump(kind: Array, values: Any, cotangents: Any) -> Any:
        return jax.vjp(lambda *at: jump_at(kernel.dynamics, kind, *at), *values)[1](cotangents)

    values = (numbers.amounts[stop], time, state, held, numbers.constants)
    back = fused_call(through_jump, problem.kinds[stop], values, gradient[:2])
    slot = problem.slots[stop]
    seen = jnp.where(slot >= 0, cotangents[slot], 0)
    return Numbers(
        back[2] + seen[: len(state)],
        back[3] + seen[len(state) :],
        gradient.constants + back[4],
        _added(gradient.times, back[1][None], stop),
        _added(gradient.amounts, back[0][None], stop),
    )


def _cross_back(
    kernel: Kernel, problem: Problem, limits: Limits, move: Move, gradient: Numbers
) -> Numbers:
    """Carry `gradient` from after a crossing to before it."""

    def cross(position: Position, constants: Array) -> tuple[Array, ...]:
        time = position.time(move.progress)
        return crossings.cross(kernel, limits, time, *position[:2], constants)[:2]

    earlier, constants = jax.vjp(cross, move.position, problem.numbers.constants)[1](gradient[:2])
    times = _added(gradient.times, jnp.stack([earlier.began, earlier.ends]), move.stop - 1)
    return Numbers(earlier[0], earlier[1], gradient.constants + constants, times, gradient.amounts)


def _restart_back(move: Move, gradient: Numbers, table: Array) -> tuple[Numbers, Array]:
    """From BDF's table to the state that it began with. Its first slope leaves no trace."""
    return _through_time(move, gradient, -table[0])._replace(state=table[0]), jnp.zeros_like(table)


def _reading_back(move: Move, gradient: Numbers, table: Array) -> tuple[Numbers, Array]:
    """From the state at a stop or crossing to the table that it was read from."""
    table += jnp.pad(move.weights, (0, 1))[:, None] * gradient.state
    gradient = _through_time(move, gradient, gradient.state)
    return gradient._replace(state=jnp.zeros_like(gradient.state)), table


def _through_time(move: Move, gradient: Numbers, weights: Array) -> Numbers:
    shares = jnp.stack([1 - move.progress, move.progress]) * (move.slope * weights).sum()
    return gradient._replace(times=_added(gradient.times, shares, move.stop - 1))


def _bdf_step_back(
    kernel: Kernel, system: System, constants: Array, move: Move, gradient: Numbers, table: Array
) -> tuple[Numbers, Array]:
    """Carry the gradient in BDF's table from after a step to before it."""
    state, held = move.position[:2]
    time = move.position.time(move.progress) + move.length
    formula, rates = bdf.Formula.of(move.weights, move.order), kernel.dynamics.rates
    factors = system.factorise(lambda y: rates(time, y, held, constants), state, formula.gain)
    table, in_rates = bdf.step_back(formula, table, lambda x: system.solve(factors, x, True))

    def through_rates(time: Array, state: Array, others: Any, cotangent: Array) -> Any:
        return jax.vjp(lambda *x: join(rates(time, state, *x)), *others)[1](cotangent)

    in_held, in_constants = fused_call(through_rates, time, state, (held, constants), in_rates)
    sums = {"held": gradient.held + in_held, "constants": gradient.constants + in_constants}
    return gradient._replace(**sums), table


def _added(total: Array, part: Array, start: Array) -> Array:
    # A scatter would split the loop's kernel.
    present = lax.dynamic_slice_in_dim(total, start, len(part))
    return lax.dynamic_update_slice_in_dim(total, present + part, start, 0)
