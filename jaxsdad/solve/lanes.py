"""How the lanes of a pool move: past the stop that they have reached, and on by a step."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..runtime.fusion import fusing
from . import multistep, step
from .problem import Kernel
from .step import Inputs, Run, chosen
from .stepping import slope_at

_MOST_INSTRUCTIONS = 24_000  # which take about 30 s to compile


class Lane(NamedTuple):
    """What changes as a lane runs."""

    run: Run
    stale: Array  # a jump has outdated the slope


class Cargo(NamedTuple):
    """What stays the same until a lane is refilled."""

    job: Array  # its member times the number of directions, plus its direction
    last_stop: Array
    inputs: Inputs


class Moves(NamedTuple):
    """Functions of all lanes, their cargo, and the rows of their stops with those rows' tangents.

    Mostly `advance` passes stops too. A jump too costly to work out at every step is left to
    `pass_stops`, for which lanes wait.
    """

    advance: Callable[..., Lane]
    pass_stops: Callable[..., Lane] | None
    is_fused: bool


def moves_of(
    kernel: Kernel, stiff: bool, is_large: bool, lane: Lane, cargo: Cargo, *stop: Any
) -> Moves:
    """The fastest moves for lanes that each have these shapes. A large system may compile long."""
    plain: Any = functools.partial(_advance, kernel, stiff)
    is_bdf, run = lane.run.history is not None, lane.run
    if not is_bdf and (whole := fusing.fuse(plain, lane, cargo, *stop)):
        return Moves(whole, None, True)
    if is_large and run.slope is not None and run.search is None:
        stepping, passing = (functools.partial(move, kernel) for move in (_step, _pass_stop))
        if fused := fusing.fuse(stepping, lane, cargo, *stop, most=_MOST_INSTRUCTIONS):
            return Moves(fused, fusing.fuse(passing, lane, cargo, *stop) or passing, True)
    if is_bdf or run.tangents is not None or run.search is not None:
        plain = jax.vmap(plain, in_axes=-1, out_axes=-1)
    return Moves(plain, None, False)


def can_step(lane: Lane) -> Array:
    """Of lanes that wait for `pass_stops`."""
    return step.is_stepping(lane.run) & (lane.stale == 0)


def _advance(
    kernel: Kernel, stiff: bool, lane: Lane, cargo: Cargo, stop: Array, moved: Array | None
) -> Lane:
    """Pass the crossing or stop that has been reached, then try a step: in one lane, or in all."""
    (run, stale), inputs = lane, cargo.inputs
    if run.search is not None:
        crossed = run.search.crossed != 0
        run = chosen(crossed, step.pass_crossing(kernel, stiff, inputs, run), run)
        stale = jnp.where(crossed, 1, stale)
    run, passing, jumped = _passed(kernel, run, cargo, stop, moved)
    if run.history is not None:
        run = multistep.restart(run, jumped if run.search is None else jumped | crossed)
        tried = multistep.advance(kernel, inputs, run, jnp.where(passing, stop[4], stop[3]))
        return Lane(chosen(step.is_stepping(run), multistep.read(tried), run), stale)

    # A step of no length renews a stale slope. That is cheaper than renewing it in every lane.
    renewing = ((stale != 0) | jumped) & (run.slope is not None)
    stride = step.next_stride(inputs, run)
    tried, _, slope = step.try_step(kernel, stiff, inputs, run, stride, renewing)
    counts = step.is_stepping(run) & ~(renewing & (run.position.span != 0))
    run = chosen(counts, tried, run)
    if run.slope is not None:
        run = run._replace(slope=jnp.where(renewing, slope, run.slope))
    return Lane(run, jnp.zeros_like(stale))


def _passed(
    kernel: Kernel, run: Run, cargo: Cargo, stop: Array, moved: Array | None
) -> tuple[Run, Array, Array]:
    """The run past its stop if it has reached one, whether it has, and whether it jumped."""
    passing = (run.pace.progress >= 1) & (run.stop < cargo.last_stop)
    changes = None if moved is None else (moved[0], moved[1])
    run = step.pass_stop(kernel, cargo.inputs, run, passing, stop[2], (stop[0], stop[1]), changes)
    if run.position.exact_span is not None:
        span = jnp.where(passing, stop[3], run.position.exact_span)
        run = run._replace(position=run.position._replace(exact_span=span))
    return run, passing, passing & (stop[2] > 0)


def _step(kernel: Kernel, lane: Lane, cargo: Cargo, *_: Any) -> Lane:
    stride = step.next_stride(cargo.inputs, lane.run)
    tried = step.try_step(kernel, False, cargo.inputs, lane.run, stride)[0]
    return lane._replace(run=chosen(can_step(lane), tried, lane.run))


def _pass_stop(kernel: Kernel, lane: Lane, cargo: Cargo, *stop: Any) -> Lane:
    run, _, jumped = _passed(kernel, lane.run, cargo, *stop)
    at = (run.position.time(run.pace.progress), *run.position[:2], cargo.inputs.constants)
    slope = chosen((lane.stale != 0) | jumped, slope_at(kernel.dynamics, *at), run.slope)
    return Lane(run._replace(slope=slope), jnp.zeros_like(lane.stale))
