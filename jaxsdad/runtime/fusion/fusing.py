"""A whole solver step as one loop over lanes, with every intermediate value in a register.

XLA's CPU compiler gives each result a loop of its own and recomputes the terms that results share.
Its one operation with many results and a free-form body is the reduction. So the step goes into
the body of a reduction over two copies of its inputs, which LLVM reduces to a plain vector loop.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .ordering import NEVER, in_order
from .scalars import ScalarCode, scalar_code

# Compile time grows in step with the instructions, by about 0.4 ms for each.
_MOST_FOR_LANES = 14_000


def fuse(
    function: Callable[..., Any], *arguments: Any, least: int = 0, most: int = _MOST_FOR_LANES
) -> Callable[..., Any] | None:
    """`function` for one lane, made to take and give arrays with lanes on an added last axis.

    `arguments` show the shapes for one lane. An argument that all lanes share may come without
    the added axis. The result is None where fusing is impossible or would not pay: off the CPU,
    with look-ups, with too many instructions or fewer than `least`. It has no derivatives.
    """
    if jax.default_backend() != "cpu" or jax.config.values["jax_disable_jit"]:
        return None
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    code = scalar_code(jaxpr, most)
    if code is None or len(code.instructions) < least:
        return None
    used = [number for number in range(sum(x.size for x in jaxpr.in_avals)) if number in code[0]]

    def over_lanes(*arguments: Any) -> Any:
        pairs = list(zip(jax.tree.leaves(arguments), jaxpr.in_avals, strict=True))
        lanes = max(jnp.shape(x)[aval.ndim :] for x, aval in pairs)
        flat = [jnp.reshape(x, (aval.size, *jnp.shape(x)[aval.ndim :])) for x, aval in pairs]
        places = [(array, row) for array in flat for row in range(len(array))]
        rows = [lax.index_in_dim(*places[number], keepdims=False) for number in used]
        results = jnp.stack(_mapped(in_order(code) if lanes else code, used, rows, lanes))
        return unpack(results, shapes)

    return over_lanes


def with_derivatives_of(plain: Callable[..., Any], fast: Callable[..., Any]) -> Any:
    """`fast`, differentiated as `plain`."""
    both = jax.custom_jvp(fast)
    both.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return both


def pack(tree: Any, lanes: tuple[int, ...]) -> Array:
    """All of `tree` as rows of floats."""
    leaves = jax.tree.leaves(tree)
    return jnp.concatenate(
        [x.reshape(x.size // int(np.prod(lanes)), *lanes) for x in leaves], dtype=float
    )


def unpack(rows: Array, shapes: Any) -> Any:
    """The reverse of `pack`, given the shapes and types for one lane."""
    leaves, structure = jax.tree.flatten(shapes)
    starts = np.cumsum([0, *(leaf.size for leaf in leaves)])
    pieces = (
        rows[start : start + leaf.size].reshape((*leaf.shape, *rows.shape[1:])).astype(leaf.dtype)
        for start, leaf in zip(starts, leaves, strict=False)
    )
    return jax.tree.unflatten(structure, pieces)


def keeping_loop_apart(number: Array) -> Array:
    """`number` unchanged, through an operation that stops XLA from making its loop one kernel.

    Inside such a kernel LLVM cannot tell the arrays apart, and leaves the loop over lanes scalar.
    """
    return lax.sort(jnp.stack([number, number + 1]))[0]


def as_one_kernel(function: Callable[[Any], Any], value: Any, wanted: Array) -> Any:
    """`function(value)` if `wanted`, which XLA must not be able to foresee.

    A loop of one turn becomes one kernel, where its many operations would wake other threads.
    """
    turn = lax.while_loop(
        lambda turn: turn[0], lambda turn: (jnp.array(False), function(turn[1])), (wanted, value)
    )
    return turn[1]


def _mapped(code: ScalarCode, used: list[int], rows: list[Array], lanes: tuple[int, ...]) -> Any:
    count = len(code.results)

    def combine(left: Sequence[Array], right: Sequence[Array]) -> list[Array]:
        """The first entries count the copies seen, so any order of reduction gives one result."""
        empty_left, empty_right = left[0] == 0, right[0] == 0
        both = code({NEVER: empty_left, **dict(zip(used, right[1:], strict=False))})
        both += map(jnp.zeros_like, right[1 + count :])
        return [left[0] + right[0]] + [
            lax.select(empty_left, b, lax.select(empty_right, a, result))
            for a, b, result in zip(left[1:], right[1:], both, strict=True)
        ]

    padded: list[Any] = [np.ones(()), *rows, *[np.zeros(())] * (count - len(rows))]
    operands = [
        lax.broadcast_in_dim(lax.convert_element_type(row, float), (*lanes, 2), range(row.ndim))
        for row in padded
    ]
    results = lax.reduce(operands, [np.zeros(())] * len(operands), combine, [len(lanes)])
    # With a result unused, a StableHLO pass takes a time exponential in the body's shared terms.
    return lax.optimization_barrier(results)[1 : 1 + count]
