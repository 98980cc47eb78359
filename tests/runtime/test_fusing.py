import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsdad.runtime.fusion.fused_call import fused_call
from jaxsdad.runtime.fusion.fusing import fuse
from jaxsdad.runtime.fusion.ordering import NEVER, in_order
from jaxsdad.runtime.fusion.scalars import scalar_code
from jaxsdad.solve.linear import invert


def tangle(matrix, vector, count):
    solved = invert(jnp.eye(3) + 0.1 * matrix) @ vector
    looped = jax.lax.fori_loop(
        0, 3, lambda i, x: x * vector[i] + jnp.pad(solved[::-1], 1), jnp.ones(5)
    )
    return {"sum": jnp.where(count > 1, looped.sum(), jnp.exp(vector).max()), "odd": count & 1 == 1}


def test_fused_lanes_equal_vmap_with_shared_and_integer_arguments():
    random = np.random.default_rng(0)
    matrix, vectors, counts = random.random((3, 3)), random.random((3, 11)), np.arange(11)
    found = jax.jit(fuse(tangle, matrix, vectors[:, 0], 0))(matrix, vectors, counts)
    expected = jax.jit(jax.vmap(tangle, (None, 1, 0)))(matrix, vectors, counts)
    np.testing.assert_allclose(found["sum"], expected["sum"], rtol=1e-14)
    assert found["odd"].tolist() == expected["odd"].tolist()


def test_ordering_holds_instructions_back_and_changes_no_result():
    arguments = (np.arange(9.0).reshape(3, 3), np.array([0.3, 0.5, 0.9]), 3)
    code = scalar_code(jax.make_jaxpr(tangle)(*arguments), 1000)
    ordered, inputs = in_order(code), dict(enumerate(np.hstack([*map(np.ravel, arguments)])))
    assert any(NEVER in each.operands for each in ordered.instructions.values())
    assert np.array_equal(ordered({**inputs, NEVER: False}), code(inputs))


def test_look_ups_and_large_functions_are_left_alone():
    assert fuse(lambda table, index: table[index], np.zeros(4), 0) is None
    assert fuse(lambda x: jnp.sin(x * x), np.zeros(100_000)) is None


def test_a_fused_call_has_the_derivatives_of_its_function():
    def plain(vector):
        return tangle(jnp.outer(vector, vector), vector, 2)["sum"]

    point = np.array([0.3, 0.5, 0.9])
    found = jax.jit(jax.hessian(lambda vector: fused_call(plain, vector)))(point)
    assert np.asarray(found) == pytest.approx(np.asarray(jax.jit(jax.hessian(plain))(point)))


def test_an_unused_fused_call_compiles():
    def loop(x):
        return jax.lax.while_loop(
            lambda x: x[0] < 3, lambda x: (fused_call(jnp.sin, x), x + 1)[1], x
        )

    assert jax.jit(loop)(np.zeros(30))[0] == 3
