"""Keeping a program's many small operations on the thread that called it.

XLA's CPU runtime shares out any stretch of over eight kernels among its own threads, and the one
that ends last runs what follows. Workers would then sleep, and wait for each other's cores.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from .compiled import MAY_MARK_KERNELS
from .fusion.scalars import ELEMENTWISE

Result = TypeVar("Result")

# XLA cannot compile a kernel that sorts, or that calls a library or Python.
_FIT_FOR_A_KERNEL = ELEMENTWISE | {
    *("add_any", "argmax", "argmin", "broadcast_in_dim", "clamp", "concatenate", "cond", "copy"),
    *("cumsum", "custom_jvp_call", "dynamic_slice", "dynamic_update_slice", "gather", "iota"),
    *("jit", "pad", "reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum", "reshape"),
    *("rev", "scatter", "scatter-add", "slice", "split", "squeeze", "stack", "stop_gradient"),
    *("tile", "transpose", "unstack", "while"),
}
_MOST_OPERATIONS = 3000  # a longer kernel is slow to compile


def on_own_thread(function: Callable[[], Result]) -> Result:
    """`function()`, as a single kernel where XLA can make it one."""
    if not MAY_MARK_KERNELS.get():
        return function()
    call = jax.jit(function)
    jaxpr = call.trace().jaxpr.jaxpr
    names = list(_operations(jaxpr))
    if len(names) > _MOST_OPERATIONS or not _FIT_FOR_A_KERNEL.issuperset(names):
        return call()
    # A mark goes to whatever made the value, so those that are only passed through get none.
    made = {id(result) for equation in jaxpr.eqns for result in equation.outvars}
    results, structure = jax.tree.flatten(call())
    marks = {"xla_cpu_small_call": "true", "inlineable": "false"}
    marked = [
        set_xla_metadata(result, **marks) if id(variable) in made else result
        for result, variable in zip(results, jaxpr.outvars, strict=True)
    ]
    return jax.tree.unflatten(structure, marked)


def _operations(jaxpr: Any) -> Iterator[str]:
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in core.jaxprs_in_params(equation.params):
            yield from _operations(inner)
