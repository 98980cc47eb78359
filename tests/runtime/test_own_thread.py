"""Stretches of a program that are compiled as one kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsdad.runtime import own_thread
from jaxsdad.runtime.compiled import compiled
from jaxsdad.runtime.configure import is_tested_jaxlib
from jaxsdad.runtime.own_thread import on_own_thread

# Large enough to be aligned, and for XLA to call a library.
X = np.random.default_rng(0).normal(size=(160, 160))
STRETCHES = {
    "sums": lambda xp, x: xp.cumsum(xp.exp(x).sum(axis=1)) + x.max(),
    "sort": lambda xp, x: xp.sort(x) + 1,
    "product": lambda xp, x: x @ x,
    "solve": lambda xp, x: xp.linalg.solve(x, x[0]),
}


@pytest.mark.parametrize("name", STRETCHES)
def test_a_stretch_is_marked_only_if_xla_can_make_it_a_kernel(name):
    traced = []

    def program(x):
        ordered = jnp.sort(x)  # It is only passed through, and must not be marked.
        return on_own_thread(lambda: (ordered, STRETCHES[name](jnp, ordered.T + x)))

    @compiled
    def run(_, x):
        traced.append(jax.jit(program).lower(x).as_text())
        return program(x)

    x = X[::-1]
    ordered, found = run(object(), x)
    np.testing.assert_array_equal(ordered, np.sort(x))
    np.testing.assert_allclose(found, STRETCHES[name](np, np.sort(x).T + x), 1e-9, 1e-9)
    assert traced[0].count("xla_cpu_small_call") == (name == "sums" and is_tested_jaxlib())


def test_nothing_is_marked_in_a_trace_that_a_user_may_compile():
    @compiled
    def inner(_, x):
        return on_own_thread(lambda: STRETCHES["sums"](jnp, x))

    @compiled
    def outer(_, x):
        return inner(None, x) + 1

    expected, theirs = STRETCHES["sums"](np, X), jax.jit(lambda x: inner(None, x))
    np.testing.assert_allclose(outer(object(), X), expected + 1)
    assert "xla_cpu_small_call" not in theirs.lower(X).as_text()
    np.testing.assert_allclose(theirs(X), expected)


def test_a_kernel_that_xla_refuses_is_compiled_without_its_mark(monkeypatch):
    monkeypatch.setattr(own_thread, "_FIT_FOR_A_KERNEL", own_thread._FIT_FOR_A_KERNEL | {"sort"})
    traces = []

    @compiled
    def run(_, x):
        traces.append(x)
        return on_own_thread(lambda: STRETCHES["sort"](jnp, x))

    np.testing.assert_array_equal(run(object(), X), np.sort(X) + 1)
    assert len(traces) == 1 + is_tested_jaxlib()


def test_a_kernel_may_have_arguments_that_xla_finds_no_use_for():
    @compiled
    def run(_, x, cut_off, empty):
        return on_own_thread(lambda: (2 * jnp.concatenate([x, cut_off])[:3] + empty.sum(), empty))

    found, empty = run(object(), np.arange(3.0), np.ones(3), np.ones((3, 0)))
    assert found.tolist() == [0, 2, 4] and empty.shape == (3, 0)
