"""The solver's entry points, and the hand-over from the explicit solver to the stiff one.

The stiff solver is compiled only when a run needs it, if possible. The modules that import diffrax
are loaded only when something must be traced, which spares a cached run their start-up time.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..runtime.compiled import compiled, is_traced
from ..runtime.deferred import deferred
from ..runtime.devices import accelerator_lanes
from ..runtime.precision import in_single_precision
from . import underflow
from .linear import SMALL_SYSTEM
from .problem import Handover, Kernel, Numbers, Outcome, Problem, Status

CPU_LANES = 40
_STIFF_LANES = 8  # few members are stiff, and an idle lane costs as much as a busy one
_LARGE_LANES, _LARGEST_FUSED = 16, 200  # for more states than a small system's, up to this
_MOST_DIRECTIONS_IN_A_POOL = 23  # more fill the vector units within one run
_MANY_EVENTS, _LOOSE_RTOL = 1000, 1e-5


@compiled
def _run(
    static: tuple[Kernel, bool], problem: Problem, directions: Numbers | None, handed: Any
) -> tuple[Outcome, Handover | None]:
    return _solve_run(*static, problem, directions, handed)


def _solve_run(kernel: Kernel, stiff: Any, problem: Problem, directions: Any, handed: Any) -> Any:
    if not isinstance(kernel.method, str):
        from . import diffrax_route

        return diffrax_route.solve_run(kernel, problem, directions), None
    from .integrate import solve_run

    return solve_run(kernel, stiff, problem, directions, handed)


@compiled
def _pull_back(static: tuple[Kernel, bool], problem: Problem, cotangents: Array) -> Any:
    if not isinstance(static[0].method, str):
        from . import diffrax_route

        return diffrax_route.pull_back(static[0], problem, cotangents)
    from .adjoint import pull_back

    return pull_back(*static, problem, cotangents)


@compiled
def _pool(
    static: tuple[Kernel, bool, int], problems: Problem, directions: Numbers | None
) -> Outcome:
    from . import pool
    from .integrate import has_guards

    (kernel, stiff, lanes), wanted, found = static, problems.last_stop > 0, None
    if lanes > 1:
        # A large system fills a CPU's vector units by itself, unless its step can be fused.
        is_large = jax.default_backend() == "cpu" and problems.numbers.state.shape[1] > SMALL_SYSTEM
        run = functools.partial(pool.run_pool, *static, is_large=is_large)
        # Single precision is too coarse for a factorisation, a tangent or the time of a crossing.
        is_plain = not stiff and directions is None
        if kernel.single_precision and is_plain and not has_guards(kernel, problems.numbers):
            narrow = underflow.within_range(problems, kernel.dynamics.relative())
            times = problems.numbers.times
            found = in_single_precision(run)(narrow, None, wanted, jnp.roll(times, -1, 1) - times)
        else:
            found = run(problems, directions, wanted)
    return found or _in_turn(kernel, stiff, problems, directions, wanted)


@compiled
def _handed_over(_: None, last_stop: Array, status: Array) -> Array:
    """Last stops that skip the members which the explicit solver has finished."""
    return jnp.where(status == Status.STIFF, last_stop, 0)


@compiled
def _merged(_: None, found: Outcome, earlier: Outcome) -> Outcome:
    wanted = earlier.verdict.status == Status.STIFF
    return jax.tree.map(lambda new, old: jnp.where(wanted, new.T, old.T).T, found, earlier)


def _in_turn(
    kernel: Kernel, stiff: bool, problems: Problem, directions: Any, wanted: Array
) -> Outcome:
    from .pool import blank_outcome

    queue = jnp.nonzero(wanted, size=len(wanted))[0]

    def one_member(place: Array, outcome: Outcome) -> Outcome:
        member = queue[place]
        problem, own = jax.tree.map(lambda x: x[member], (problems, directions))
        new, _ = _solve_run(kernel, stiff, problem, own, None)
        return jax.tree.map(lambda rows, row: rows.at[member].set(row), outcome, new)

    columns = () if directions is None else (1 + directions.state.shape[-1],)
    blank = blank_outcome(kernel, problems, len(wanted), columns)
    return lax.fori_loop(0, wanted.sum(), one_member, blank)


def _stiff_kernel(kernel: Kernel, problem: Problem, in_lanes: bool = False) -> Kernel:
    """`kernel` with the implicit method that suits. BDF starts afresh at every event."""
    kernel = dataclasses.replace(kernel, probes_tangents=False)
    if kernel.second_order:  # BDF's derivatives are exact to first order only
        return dataclasses.replace(kernel, method="rodas4")
    if kernel.method in ("bdf", "rodas4"):
        return kernel
    if is_traced(problem.kinds):
        events = problem.kinds.shape[-1] - 2 * kernel.slots
    else:
        events = np.count_nonzero(np.asarray(problem.kinds) > 0, axis=-1).max()
    many = in_lanes or events > _MANY_EVENTS
    return dataclasses.replace(kernel, method="rodas4" if many else "bdf")


def _tightest_rtol(problems: Problem) -> float:
    """Rows of padding may be blank, and must not decide how the others are solved."""
    is_real = np.asarray(problems.last_stop) > 0
    return np.asarray(problems.rtol)[is_real].min(initial=np.inf)


def _handing_over(
    kernel: Kernel, run: Callable[..., Any], status_of: Callable[[Any], Array], *arguments: Any
) -> Any:
    """Call `run(kernel, stiff, the explicit solver's result, *arguments)` as the method says."""
    probes = (
        kernel.probes_tangents and kernel.method == "auto" and isinstance(arguments[-1], Numbers)
    )
    run = functools.partial(run, dataclasses.replace(kernel, defers=False, probes_tangents=probes))
    result = run(kernel.method in ("stiff", "bdf", "rodas4"), None, *arguments)
    if kernel.method != "auto" or kernel.single_precision:  # whose failures run again in double
        return result
    status, stiffly = status_of(result), functools.partial(run, True)
    if not is_traced(status):
        return stiffly(result, *arguments) if Status.STIFF in np.asarray(status) else result
    if kernel.defers:
        stiffly = functools.partial(deferred, stiffly, result)
    is_stiff = (status == Status.STIFF).any()
    return lax.cond(is_stiff, lambda: stiffly(result, *arguments), lambda: result)


def solve_one(kernel: Kernel, problem: Problem, directions: Numbers | None = None) -> Outcome:
    """One run. It has no derivative rules; `differentiable.solve` adds them."""

    def run(kernel: Kernel, stiff: bool, earlier: Any, problem: Problem, directions: Any) -> Any:
        if not stiff:
            return _run((kernel, False), problem, directions, None)
        handed = earlier[1] if earlier else _from_the_start(kernel, problem, directions)
        return _run((_stiff_kernel(kernel, problem), True), problem, directions, handed)

    return _handing_over(kernel, run, lambda x: x[0].verdict.status, problem, directions)[0]


def _from_the_start(kernel: Kernel, problem: Problem, directions: Numbers | None) -> Handover:
    """A hand-over of nothing, so that one compiled program serves with and without one."""
    width = len(problem.numbers.state) + len(problem.numbers.held)
    columns = () if directions is None else (1 + directions.state.shape[-1],)
    blank: Any = (np.zeros((kernel.slots, width, *columns)), np.array(0), np.array(0.0))
    return Handover(*blank)


def push_forward(kernel: Kernel, problem: Problem, directions: Numbers) -> Outcome:
    """A run's records with a last axis: the value, then its derivative in each of `directions`."""
    return solve_one(kernel, problem, directions)


def pull_back(kernel: Kernel, problem: Problem, cotangents: Array) -> Numbers:
    """The gradient of the sum of a run's records times `cotangents`."""

    def run(kernel: Kernel, stiff: bool, _: Any, problem: Problem, cotangents: Array) -> Any:
        chosen = _stiff_kernel(kernel, problem) if stiff else kernel
        return _pull_back((chosen, stiff), problem, cotangents)

    gradient, verdict = _handing_over(kernel, run, lambda x: x[1].status, problem, cotangents)
    # It takes steps of its own, so it can fail where the run did not.
    if not is_traced(verdict) and verdict.status == Status.STEP_LIMIT:
        warnings.warn(
            f"the gradient is NaN: reverse mode ran out of steps at time {verdict.time:.4g}. Use "
            "jaxsdad.jacobian, or give the solver a looser rtol or more max_steps.",
            RuntimeWarning,
            stacklevel=1,
        )
    return gradient


def solve_many(
    kernel: Kernel,
    problems: Problem,
    lanes: int | None = None,
    directions: Numbers | None = None,
    many: bool = False,
) -> Outcome:
    """Runs whose arrays have members on their first axis, in a pool of `lanes`.

    By default the lane count suits the device. With one lane the members run in turn. With
    `directions`, the records have a last axis as those of `push_forward`. A large system gets lanes
    on a CPU only if these are some of `many` runs, which repay a long compilation.
    """
    members, size = problems.numbers.state.shape
    count = 0 if directions is None else directions.state.shape[-1]
    lanes = lanes if isinstance(kernel.method, str) else 1

    on_cpu = jax.default_backend() == "cpu"

    def width(method: Any) -> int:
        stiff = method in ("rodas4", "bdf")
        if not on_cpu:
            most = accelerator_lanes(size, problems.numbers.constants.shape[1], stiff, count > 0)
            return min(most, members * max(count, 1))
        if size > SMALL_SYSTEM:
            may_fuse = many and size <= _LARGEST_FUSED and not (stiff or count)
            return _LARGE_LANES if may_fuse else 1
        if method == "bdf":  # One run skips the factorisations and iterations that lanes cannot.
            return 1
        if count > (1 if stiff else _MOST_DIRECTIONS_IN_A_POOL):  # directions share a factorisation
            return 1
        return _STIFF_LANES if stiff else CPU_LANES * (1 + (kernel.single_precision and not count))

    def run(kernel: Kernel, stiff: bool, earlier: Any, problems: Problem, directions: Any) -> Any:
        if stiff:
            # Rodas4's lanes never wait for each other's iterations. On a CPU they win while the
            # tolerance lets them take few steps.
            is_loose = not is_traced(problems) and _tightest_rtol(problems) >= _LOOSE_RTOL
            in_lanes = not on_cpu or (is_loose and not count and (lanes or width("rodas4")) > 1)
            kernel = _stiff_kernel(kernel, problems, in_lanes)
        static = (kernel, stiff, lanes or width(kernel.method))
        if earlier is None:
            return _pool(static, problems, directions)
        last_stop = _handed_over(None, problems.last_stop, earlier.verdict.status)
        found = _pool(static, problems._replace(last_stop=last_stop), directions)
        return _merged(None, found, earlier)

    return _handing_over(kernel, run, lambda x: x.verdict.status, problems, directions)
