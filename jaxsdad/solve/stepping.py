"""One attempted step of either solver: for one run, or for lanes of runs."""

import functools
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax

from ..runtime.fusion.fused_call import fused_call
from .linear import Factors, dense_factors, join
from .methods.rodas4 import Rodas4, dense_cubic
from .methods.tsit5 import Tsit5, stiffness_probe
from .problem import Dynamics


class Point(NamedTuple):
    """All that a step depends on. With lanes or tangents, each has them on its last axis."""

    time: Array
    size: Array
    state: Array
    held: Array
    constants: Array


class Attempt(NamedTuple):
    state: Array
    error: Array
    slope: Array  # at the step's end
    probe: tuple[Array, ...] | None  # for the stiffness test
    cubic: tuple[Array, Array]  # see `interpolate`


def interpolate(before: Array, step: Attempt, share: Any) -> Array:
    """The state at a `share` of a step."""
    bend, twist = step.cubic
    return before + share * (step.state - before + (1 - share) * (bend + share * twist))


def explicit_attempt(before: Array, state: Array, error: Array, last: Array, k: Array) -> Attempt:
    """A Tsit5 step with increments `k`, and Hermite's cubic through it."""
    bend = k[0] - (state - before)
    return Attempt(state, error, last, stiffness_probe(k), (bend, state - before - k[-1] - bend))


def slope_at(dynamics: Dynamics, time: Array, state: Array, held: Array, constants: Array) -> Array:
    """d(state)/dt, of one run or of lanes."""
    lanes = state.shape[1:]
    rates = jax.vmap(dynamics.rates, in_axes=-1, out_axes=-1) if lanes else dynamics.rates
    return join(rates(time, state, held, constants), lanes)


def jump_at(dynamics: Dynamics, kind: Array, *values: Array) -> tuple[Array, Array]:
    """The state and held values after an event, of one run or of lanes."""
    jump = jax.vmap(dynamics.jump, in_axes=-1, out_axes=-1) if kind.shape else dynamics.jump
    state, held = jump(kind, *values)
    return join(state, kind.shape), join(held, kind.shape)


def attempt(
    dynamics: Dynamics, stiff: bool, point: Point, slope: Array | None = None, fused: bool = False
) -> Attempt:
    """Step from `point`. Giving the `slope` there saves the explicit solver one evaluation.

    `fused` suits a single run that is to be differentiated.
    """
    if stiff:
        return rosenbrock(dynamics, point, fused)[0]
    term = diffrax.ODETerm(_rates_from(dynamics, point, fused))
    state, error, slopes = Tsit5().stages(
        term, 0.0, point.size, point.state, None, slope, slope is None
    )
    step = explicit_attempt(point.state, state, error, slopes[-1], point.size * jnp.stack(slopes))
    return step._replace(probe=tuple(point.size * part for part in stiffness_probe(slopes)))


def rosenbrock(dynamics: Dynamics, point: Point, fused: bool) -> tuple[Attempt, Array, Any]:
    """A Rodas4 step, its stages, and the solver of their linear systems."""
    solver = Rodas4(lambda state, step: _factors(dynamics, point, state, step))
    rates = _rates_from(dynamics, point, fused)
    state, stages, last, solve = solver.stages(rates, 0.0, point.size, point.size, point.state)
    return Attempt(state, stages[-1], last, None, dense_cubic(stages)), stages, solve


def _rates_from(dynamics: Dynamics, point: Point, fused: bool) -> Any:
    slope: Any = functools.partial(slope_at, dynamics)
    slope = functools.partial(fused_call, slope) if fused else slope
    return lambda elapsed, y, _=None: slope(point.time + elapsed, y, point.held, point.constants)


def _factors(dynamics: Dynamics, point: Point, state: Array, step: Array) -> Factors:
    time, _, _, held, constants = lax.stop_gradient(point)
    if state.ndim == 1:
        return dynamics.factorise(time, state, held, constants, step)

    def slope(y: Array) -> Array:
        return slope_at(dynamics, time, y, held, constants)

    def along(direction: Array) -> Array:
        spread = jnp.broadcast_to(direction[:, None], state.shape)
        return jax.jvp(slope, (state,), (spread,))[1]

    return dense_factors(jax.vmap(along, out_axes=1)(jnp.eye(len(state))), step)
