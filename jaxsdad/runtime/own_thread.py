"""Keeping a program's many small operations on the thread that called it.

XLA's CPU runtime shares out any stretch of over eight kernels among its own threads, and the one
that ends last runs what follows. Workers would then sleep, and wait for each other's cores.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from .compiled import MAY_MARK_KERNELS
from .fusion.scalar_moves import MOVES
from .fusion.scalars import ELEMENTWISE, REDUCTIONS

Result = TypeVar("Result")

# XLA cannot compile a kernel that sorts, or that calls a library or Python.
_FIT_FOR_A_KERNEL = {
    *ELEMENTWISE,
    *MOVES,
    *REDUCTIONS,
    *("add_any", "argmax", "argmin", "clamp", "cond", "cumsum", "custom_jvp_call", "gather"),
    *("iota", "jit", "scatter", "scatter-add", "tile", "while"),
}
_MOST_OPERATIONS = 3000  # a longer kernel is slow to compile


def on_own_thread(function: Callable[[], Result]) -> Result:
    """`function()`, as a single kernel where XLA can make it one."""
    if not MAY_MARK_KERNELS.get():
        return function()
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    names = list(_operations(traced.jaxpr))
    is_fit = len(names) <= _MOST_OPERATIONS and _FIT_FOR_A_KERNEL.issuperset(names)
    results = _as_marked_call(traced) if is_fit else core.jaxpr_as_fun(traced)()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _as_marked_call(traced: core.ClosedJaxpr) -> list[Any]:
    """XLA aborts the process if it has simplified away every use of a kernel's argument.

    So empty arrays are no arguments, and one more result holds an entry of each of the others.
    """

    @jax.jit
    def kernel() -> tuple[list[Any], jax.Array]:
        given = [x if jnp.size(x) else jnp.zeros(x.shape, x.dtype) for x in traced.consts]
        entries = [jnp.ravel(x)[0].astype(float) for x in given if jnp.size(x)]
        return jax.core.eval_jaxpr(traced.jaxpr, given), jnp.stack([0.0, *entries])

    results, entries = kernel()
    entries = set_xla_metadata(entries, xla_cpu_small_call="true", inlineable="false")
    return jax.lax.optimization_barrier((results, entries))[0]


def _operations(jaxpr: Any) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from _operations(inner)
