"""diffrax's Tsit5 with a step small enough to compile into one kernel."""

from collections.abc import Sequence
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TABLEAU: Any = diffrax.Tsit5.tableau
_STAGES = 7
# Lists, since JAX remembers an array in the precision that it first saw it in.
_WEIGHTS = [np.pad(row, (0, _STAGES - 1 - len(row))).tolist() for row in ((), *_TABLEAU.a_lower)]
_NODES = [0.0, *_TABLEAU.c.tolist()]


def combination(weights: Any, terms: Sequence[Array] | Array) -> Array:
    """The weighted sum of `terms`, written out so that it fuses into one pass."""
    products = [weights[index] * terms[index] for index in range(min(len(weights), len(terms)))]
    return sum(products[1:], products[0])


class Tsit5(diffrax.Tsit5):
    """Tsitouras's 5(4) pair for one ODE term. The times of a step may be arrays over lanes.

    Its state is the slope at the start of the step. The stages run as a loop, so the rates are
    traced once.
    """

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        y1, error, slopes = self.stages(terms, t0, t1, y0, args, solver_state, made_jump)
        size = terms.contr(t0, t1)
        dense = {
            "y0": y0,
            "y1": y1,
            "k": jax.tree.map(lambda _, k: size * jnp.stack(k), y0, slopes),
        }
        last = jax.tree.map(lambda _, k: k[-1], y0, slopes)
        return y1, error, dense, last, diffrax.RESULTS.successful

    def stages(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, slope: Any, made_jump: Any
    ) -> tuple[Any, Any, Any]:
        """The new state, its error estimate, and the seven slopes of each of its leaves."""
        size = terms.contr(t0, t1)

        def state_at(weights: Any, slopes: Any) -> Any:
            return jax.tree.map(lambda y, k: y + size * combination(weights, k), y0, slopes)

        def slope_at(node: Any, y: Any) -> Any:
            return terms.vf(t0 + node * (t1 - t0), y, args)

        if not isinstance(made_jump, bool):
            slope = lax.cond(made_jump, lambda: slope_at(0.0, y0), lambda: slope)

        def next_stage(stage: Any, carry: Any) -> Any:
            y = state_at(jnp.asarray(_WEIGHTS)[stage], carry[1])
            return y, _stored(carry[1], slope_at(jnp.asarray(_NODES)[stage], y), stage)

        slopes = jax.tree.map(lambda y: jnp.zeros((_STAGES, *jnp.shape(y))), y0)
        first = 0 if made_jump is True else 1
        slopes = _stored(slopes, slope, 0) if first else slopes
        y1, slopes = lax.fori_loop(first, _STAGES, next_stage, (y0, slopes))
        slopes = jax.tree.map(list, slopes)
        error = jax.tree.map(lambda _, k: size * combination(_TABLEAU.b_error, k), y0, slopes)
        return y1, error, slopes


def _stored(slopes: Any, slope: Any, stage: Any) -> Any:
    return jax.tree.map(
        lambda k, new: lax.dynamic_update_index_in_dim(k, new, stage, 0), slopes, slope
    )


def stiffness_probe(increments: Sequence[Array] | Array) -> tuple[Array, Array]:
    """Step size times the change in slope, and the change in state, between the last two stages.

    Both stages are at the step's end, so the ratio of the two estimates step size times the
    Jacobian's largest eigenvalue (Hairer and Wanner's stiffness test). It is linear in the
    increments, so it may be taken of the slopes and scaled afterwards.
    """
    gap = combination(np.subtract(_WEIGHTS[6], _WEIGHTS[5]), increments)
    return increments[6] - increments[5], gap
