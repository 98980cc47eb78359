"""A run's three moves: a step, a stop and a crossing. They serve runs, tangents and lanes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import control, crossings, underflow
from .control import Limits, Pace
from .crossings import Search
from .problem import Dynamics, Kernel, Status
from .stepping import Attempt, Point, attempt, jump_at
from .tangents import attempt_with_tangents, push_lanes

_VOID_ERROR = 100.0  # of a step whose own estimate cannot be trusted
# At a kink a tangent's rate jumps; below this share of a segment its error is let pass.
_SHORTEST_STRIDE_FOR_TANGENTS = 1e-9


class Position(NamedTuple):
    """A run's differentiable values in the segment from `began` to `ends`, or their tangents.

    A step is a share of its segment, so moving a stop stretches the steps around it. That is how
    derivatives in dose times and cycle lengths arise, and why even an empty segment takes a step.
    """

    state: Array
    held: Array
    began: Array
    ends: Array
    exact_span: Array | None = None  # in single precision, where late times are too coarse

    @property
    def span(self) -> Array:
        return self.ends - self.began if self.exact_span is None else self.exact_span

    def time(self, progress: Array) -> Array:
        return self.began + progress * self.span

    def point(self, progress: Array, stride: Array, constants: Array) -> Point:
        """The step that covers `stride` from `progress` on. It is linear, so it suits tangents."""
        size = stride * self.span
        return Point(self.time(progress), size, self.state, self.held, constants)


class Run(NamedTuple):
    """All that changes as a run makes its way to stop number `stop`."""

    position: Position
    tangents: Position | None  # with the directions on a last axis
    slope: Array | None  # the explicit solver's last stage, which is its next step's first
    stop: Array
    pace: Pace
    search: Search | None  # only with guards
    history: Any = None  # only with BDF


class Inputs(NamedTuple):
    """All that stays the same during a run. `sizes` scale each direction's tolerance."""

    constants: Array
    limits: Limits
    constant_tangents: Array | None
    sizes: Array | None


def chosen(condition: Array, then: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda new, old: jnp.where(condition, new, old), then, otherwise)


def is_stepping(run: Run) -> Array:
    """Whether the run's next move is a step."""
    stepping = (run.pace.progress < 1) & (run.pace.status == Status.OK)
    return stepping if run.search is None else stepping & (run.search.crossed == 0)


def next_stride(inputs: Inputs, run: Run) -> Array:
    span = lax.stop_gradient(run.position.span)
    stride = control.next_stride(run.pace, span, inputs.limits.max_step)
    return stride if run.search is None else jnp.minimum(stride, run.search.longest / abs(span))


def try_step(
    kernel: Kernel, stiff: bool, inputs: Inputs, run: Run, stride: Array, in_place: Any = False
) -> tuple[Run, Array, Array]:
    """The run after an attempt, whether that was accepted, and the slope at its end.

    With tangents, their error must be within tolerance too. `in_place` gives the step no length.
    """
    position, pace, limits = run.position, run.pace, inputs.limits
    point = position.point(pace.progress, jnp.where(in_place, 0, stride), inputs.constants)
    tangents = run.tangents
    if tangents is None:
        step = attempt(kernel.dynamics, stiff, point, run.slope)
        error, held_back = _squared_errors(kernel.dynamics, point.state, step, limits)
    else:
        assert inputs.constant_tangents is not None and inputs.sizes is not None
        lanes = tangents.point(pace.progress, stride, inputs.constant_tangents), inputs.sizes
        assess = functools.partial(_assess, kernel, run.search is not None)
        (step, (error, held_back)), (change, lane_errors) = attempt_with_tangents(
            kernel.dynamics, stiff, assess, (point, limits), lanes
        )
        worst, tangents = abs(lane_errors).max(), tangents._replace(state=change)
        matters = (stride > _SHORTEST_STRIDE_FOR_TANGENTS) & (worst < jnp.inf) & (worst > error)
        error = jnp.where(matters, worst, error)
        if held_back is not None and kernel.probes_tangents:
            held_back |= matters & (lane_errors.max() < worst)

    began, span = lax.stop_gradient((position.began, position.span))
    new, accepted = control.judge(kernel, limits, pace, stride, began, span, error, held_back)
    search = run.search
    if search is not None:
        left, was_limited = (1 - pace.progress) * span, search.longest < pace.size
        search, refused = crossings.inspect_step(
            kernel.dynamics, point, step, error, left, limits, search
        )
        # A step that a guard cut short or refused says nothing against the size that was planned.
        was_cut = accepted & was_limited & (new.size >= stride * span)
        size = jnp.where(was_cut | (search.crossed != 0), pace.size, new.size)
        status = jnp.where(new.steps >= limits.max_steps, new.status, 0.0)
        new = new._replace(
            progress=jnp.where(refused, pace.progress, new.progress),
            size=jnp.where(refused, pace.size, jnp.maximum(size, new.size)),
            status=jnp.where(was_cut | refused | (search.crossed != 0), status, new.status),
        )
        accepted &= ~refused

    if step.state.dtype == jnp.float32:
        end, end_slope, revived = underflow.parked(
            point.state, step.state, step.slope, limits.atol, kernel.dynamics.relative()
        )
        step = step._replace(state=end, slope=end_slope)
        new = new._replace(status=jnp.where(accepted & revived, Status.NOT_FINITE, new.status))
    state = jnp.where(accepted, step.state, position.state)
    if tangents is not None and run.tangents is not None:
        tangents = tangents._replace(state=jnp.where(accepted, tangents.state, run.tangents.state))
    slope = None if run.slope is None else jnp.where(accepted, step.slope, run.slope)
    moved = Run(position._replace(state=state), tangents, slope, run.stop, new, search)
    return moved, accepted, step.slope


def _squared_errors(
    dynamics: Dynamics, before: Array, step: Attempt, limits: Limits
) -> tuple[Array, Array | None]:
    """A step's mean squared error against its tolerance, and whether stiffness held it back."""
    before, step = lax.stop_gradient((before, step))
    weights = control.weights(before, step.state, limits.rtol, limits.atol)
    floored = dynamics.floored().reshape(-1, *[1] * (before.ndim - 1))
    overshot = control.overshoot(before, step.state, step.slope, limits.atol, floored)
    is_void, held_back = overshot.any(0), None
    if step.probe is not None:
        slopes, states = _squared_norms(step.probe, weights)
        is_void |= control.has_strayed(states, limits.rtol)
        held_back = control.is_stiff(slopes, states, limits.rtol)
    return ((step.error * weights) ** 2).mean(0) + _VOID_ERROR * is_void, held_back


def _squared_norms(probe: tuple[Array, ...], weights: Array) -> tuple[Array, Array]:
    slopes, states = (((part * weights) ** 2).sum(0) for part in probe)
    return slopes, states


def _assess(
    kernel: Kernel,
    has_guards: bool,
    point: Point,
    limits: Limits,
    step: Attempt,
    change: Array,
    error: Array,
    probe: tuple[Array, Array] | None,
    size: Array,
) -> Any:
    """What is needed of a step, with its squared errors, and one tangent with its own.

    That one is negative if stiffness held the tangent back: one more result would cost more.
    """
    allowed = 1 / control.weights(point.state, step.state, limits.rtol, limits.atol)
    weights = 1 / (size * allowed + limits.rtol * abs(change))
    own = ((error * weights) ** 2).mean()
    if probe is not None and kernel.probes_tangents:
        own = jnp.where(control.is_stiff(*_squared_norms(probe, weights), limits.rtol), -own, own)
    needed = Attempt._make([step.state, None, None, None, step.cubic if has_guards else None])
    errors = _squared_errors(kernel.dynamics, point.state, step, limits)
    return (needed, errors), (change, lax.stop_gradient(own))


def pass_stop(
    kernel: Kernel, inputs: Inputs, run: Run, passing: Array, kind: Array, stop: Any, moved: Any
) -> Run:
    """If `passing`, take the event at the run's stop and enter the next segment.

    `stop` is the event's amount and the time of the next stop, and `moved` their tangents.
    """

    def entered(position: Position, constants: Array, amount: Array, ends: Array) -> Any:
        values = (amount, position.ends, position.state, position.held, constants)
        state, held = jump_at(kernel.dynamics, jnp.where(passing, kind, -1).astype(int), *values)
        began, ends = chosen(passing, (position.ends, ends), position[2:4])
        return Position(state, held, began, ends, position.exact_span), ()

    run, _ = _mapped(entered, inputs, run, stop, moved)
    pace = run.pace._replace(progress=jnp.where(passing, 0, run.pace.progress))
    return run._replace(stop=run.stop + passing, pace=pace)


def pass_crossing(kernel: Kernel, stiff: bool, inputs: Inputs, run: Run) -> Run:
    """Switch at the crossing where the run stands."""
    assert run.search is not None

    def switched(position: Position, constants: Array) -> tuple[Position, crossings.Crossing]:
        at = (position.time(run.pace.progress), position.state, position.held, constants)
        crossing = crossings.cross(kernel, inputs.limits, *at)
        return position._replace(state=crossing.state, held=crossing.held), crossing

    moved, crossing = _mapped(switched, inputs, run, (), ())
    if_blocked = Status.STIFF if kernel.method == "auto" and not stiff else Status.NOT_FINITE
    modes = len(run.position.held)
    search, status = crossings.after_crossing(run.search, crossing, modes, if_blocked)
    advance = lax.stop_gradient(crossing.advance / run.position.span)
    pace = run.pace._replace(
        progress=run.pace.progress + advance,
        steps=run.pace.steps + 1,
        status=jnp.where(run.pace.status == Status.OK, status, run.pace.status),
    )
    return moved._replace(pace=pace, search=search)


def _mapped(
    function: Callable[..., Any], inputs: Inputs, run: Run, more: Any, moved: Any
) -> tuple[Run, Any]:
    """The run with `function` applied to its position, and its derivative to the tangents."""
    values = (run.position, inputs.constants, *more)
    if run.tangents is None:
        position, other = function(*values)
        return run._replace(position=position), other
    changes = (run.tangents, inputs.constant_tangents, *moved)
    position, tangents, other = push_lanes(function, values, changes, has_aux=True)
    return run._replace(position=position, tangents=tangents), other
