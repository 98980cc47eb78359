"""BlackJAX's No-U-Turn sampler, compiled together with the model. Each chain is a task."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ...runtime.compiled import compiled
from .chains import DRAWS_IN_A_STAGE, MOST_DOUBLINGS, WORTH_OF_SHAPE, Hamiltonian


@dataclass(frozen=True, eq=False)
class Nuts(Hamiltonian):
    """Stan's windowed warm-up and the sampling as one loop, so that the model compiles once."""

    method: Any  # the solver's, since `auto` would compile two

    def start(self, free: np.ndarray, value: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return np.asarray(ravel_pytree(self._state(free[0], value[0], gradient[0]))[0])

    def advance(
        self, state: np.ndarray, first: int, random: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        from blackjax.adaptation.window_adaptation import build_schedule

        stages = np.zeros((DRAWS_IN_A_STAGE, 3), bool)  # tune the step, learn the shape, close
        if first < self.warmup:
            schedule = np.asarray(build_schedule(self.warmup))[first : first + len(stages)]
            stages[: len(schedule)] = np.column_stack([np.ones(len(schedule)), schedule])
        keys = random.integers(0, 2**32, (len(stages), 2), np.uint32)
        state, found = _stage(self, state, keys, stages)
        return state, {name: np.asarray(array)[None] for name, array in found.items()}

    def _log_density(self, free: jax.Array) -> jax.Array:
        x, sigmas, stretch = self.coordinates.split(free)
        cost = self.density.objective.trace(x, sigmas, method=self.method)
        return self.density.beside_the_objective(x, sigmas, stretch) - cost

    def _adaptation(self) -> tuple[Any, Any]:
        from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
        from blackjax.adaptation.step_size import dual_averaging_adaptation

        shape = mass_matrix_adaptation(False, imm_shrinkage_to_previous=WORTH_OF_SHAPE)
        return dual_averaging_adaptation(self.acceptance), shape

    def _state(self, *chain: Any) -> Any:
        from blackjax.mcmc.hmc import HMCState

        (new_step, *_), (new_shape, *_) = self._adaptation()
        return HMCState(*chain), new_step(0.5), new_shape(self.coordinates.size)

    def _draw(self, state: Any, inputs: Any) -> Any:
        from blackjax.mcmc.nuts import build_kernel

        (chain, step, shape), (key, (tunes, learns, closes)) = state, inputs
        (new_step, tuned, settled), (_, learnt, closed) = self._adaptation()
        length = jnp.exp(jnp.where(tunes, step.log_step_size, step.log_step_size_avg))
        chain, info = build_kernel()(
            jax.random.wrap_key_data(key, impl="threefry2x32"),
            chain,
            self._log_density,
            length,
            shape.inverse_mass_matrix,
            MOST_DOUBLINGS,
        )
        step = _choose(tunes, tuned(step, info.acceptance_rate), step)
        shape = _choose(learns, learnt(shape, chain.position), shape)
        step = _choose(closes, new_step(settled(step)), step)
        shape = _choose(closes, closed(shape), shape)
        return (chain, step, shape), {
            "position": chain.position,
            "lp": chain.logdensity,
            "diverging": info.is_divergent,
            "energy": info.energy,
            "acceptance_rate": info.acceptance_rate,
            "tree_depth": info.num_trajectory_expansions,
            "n_steps": info.num_integration_steps,
            "step_size": length,
        }


def _choose(condition: jax.Array, then: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then, otherwise)


@compiled
def _stage(nuts: Nuts, flat: jax.Array, keys: jax.Array, stages: jax.Array) -> Any:
    zeros = jnp.zeros(nuts.coordinates.size)
    unravel = ravel_pytree(nuts._state(zeros, zeros[0], zeros))[1]
    state, found = jax.lax.scan(nuts._draw, unravel(flat), (keys, stages))
    return ravel_pytree(state)[0], found
