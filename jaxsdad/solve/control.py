"""Step-size control and failure detection. Every function works on one run or on lanes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .problem import Kernel, Status

_FIRST_STEP = 1e-4  # of the whole run
_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.9, 0.1, 8.0
# Tsit5 is stable down to -3.5; steps near that are held back by stiffness, not by accuracy.
_NEAR_STABILITY_LIMIT = 2.5
_UNRESOLVED = _NEAR_STABILITY_LIMIT**2 / 1e-6**0.5  # so that it counts below an rtol of 1e-6
_STIFF_STEPS_ALWAYS_BORNE = 100
_WIDEST_GAP = 0.25  # of a state. At 0.35, a few steps that are 2% wrong get through


class Pace(NamedTuple):
    """Where a run is within its segment (0 to 1), and how it has fared. All are floats."""

    progress: Array
    size: Array
    last_root: Array  # of the last accepted error
    steps: Array
    stiff_steps: Array
    status: Array


class Limits(NamedTuple):
    """What a run's steps must keep to."""

    rtol: Array
    atol: Array
    max_step: Array
    max_steps: Array
    duration: Array


def first_pace(duration: Array) -> Pace:
    zero, size = jnp.zeros_like(duration), jnp.where(duration > 0, _FIRST_STEP * duration, 1.0)
    return Pace(zero, size, zero + 1, zero, zero, zero)


def next_stride(pace: Pace, span: Array, max_step: Array) -> Array:
    """The share of the segment that the next step covers."""
    left, size, length = 1 - pace.progress, jnp.minimum(pace.size, max_step), abs(span)
    # Stretching a step a little is cheaper than a sliver of a step after it.
    return jnp.where(1.05 * size >= left * length, left, size / length)


def weights(before: Array, after: Array, rtol: Array, atol: Array) -> Array:
    """One over the error that each state may have."""
    before, after = abs(before), abs(after)
    return 1 / (atol + rtol * jnp.where(before > after, before, after))  # cheaper than a maximum


def overshoot(before: Array, after: Array, slope: Array, atol: Array, floored: Any) -> Array:
    """Where a step ran a state below zero although its rate had stopped there.

    The error estimate can miss this, since a floored rate is flat on the far side.
    """
    return floored & (after < -atol) & (before >= -atol) & (slope >= 0)


def has_strayed(state_change: Array, rtol: Array) -> Array:
    """Whether the last two stages, which are both at the step's end, disagree grossly.

    The error estimate of such a step means nothing, and may be small by chance: as when a stage
    dips below zero, where its rate is floored, and the end does not.
    """
    return state_change * rtol**2 > _WIDEST_GAP**2


def is_stiff(slope_change: Array, state_change: Array, rtol: Array) -> Array:
    """Judge the two squared norms of a stiffness probe.

    At a tight tolerance a fast mode holds steps back well before they near instability.
    """
    reach = jnp.minimum(_NEAR_STABILITY_LIMIT**2, _UNRESOLVED * jnp.sqrt(rtol))
    return slope_change > reach * state_change


def judge(
    kernel: Kernel,
    limits: Limits,
    pace: Pace,
    stride: Array,
    began: Array,
    span: Array,
    squared_error: Array,
    stiff: Array | None,
) -> tuple[Pace, Array]:
    """The pace after a step with this error (1 is the most allowed), and whether it is accepted.

    `stiff` says whether stability held the step back, and is None for the Rosenbrock solver.
    """
    finite = squared_error < jnp.inf
    accepted = squared_error <= 1
    # The error's 16th root. Square roots vectorise where a logarithm does not.
    root = jnp.where(finite, jnp.clip(squared_error, 1e-20, 1e20), 1e20)
    for _ in range(5):
        root = jnp.sqrt(root)
    # Remembering the last error damps the explicit solver's oscillation at its stability limit.
    memory = 1 / root if stiff is None else jnp.where(accepted, pace.last_root, 1)
    factor = jnp.clip(_SAFETY * memory / root**3, _MOST_SHRINK, _MOST_GROWTH)
    length = abs(span)
    size = factor * stride * length
    arrived = accepted & (stride >= 1 - pace.progress)
    # A step cut short by a stop says nothing against the size that was planned.
    size = jnp.where(arrived & (factor >= 1), jnp.maximum(size, pace.size), size)
    progress = jnp.where(arrived, 1, jnp.where(accepted, pace.progress + stride, pace.progress))
    steps = pace.steps + 1
    stiff_steps = pace.stiff_steps if stiff is None else pace.stiff_steps + stiff

    status = jnp.where(steps >= limits.max_steps, Status.STEP_LIMIT, Status.OK)
    rounding = 4.5 * float(jnp.finfo(size.dtype).eps)
    stuck = ~arrived & (size <= length * (rounding * progress + 1e-30))
    status = jnp.where(stuck, jnp.where(finite, Status.STEP_TOO_SMALL, Status.NOT_FINITE), status)
    if stiff is not None and kernel.method == "auto":
        # Hand over once the steps spent would have paid for the Rosenbrock solver's, unless
        # finishing is cheaper than starting again.
        borne = kernel.dynamics.stiff_step_cost() * (
            _STIFF_STEPS_ALWAYS_BORNE + steps - stiff_steps
        )
        far_to_go = limits.duration - began - progress * span > steps * size
        gives_up = (status != Status.OK) | ((stiff_steps > borne) & far_to_go)
        status = jnp.where(gives_up, Status.STIFF, status)
    last_root = jnp.where(accepted, jnp.maximum(root, 0.6), pace.last_root)
    return Pace(progress, size, last_root, steps, stiff_steps, status.astype(float)), accepted
