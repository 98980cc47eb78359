"""The predictions of all the observations, as a function of the free parameters' values.

To JAX this is one primitive. Under `vmap` all points and experiments go to the lane pool in one
call, and under `grad` the same call carries the tangents.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ..solve.problem import Method
from ..study import failures
from ..study.plan import plan_of
from .batches import Batch, Effort, Picked, joined
from .runs import Run
from .sharing import shared_studies

# With more directions than this, a gradient costs less in reverse mode.
_MOST_FORWARD = 48


@dataclass(frozen=True, eq=False)
class Predictor:
    """`runs` in the order of their observations, over a space whose own values are `usual`."""

    runs: Sequence[Run]
    usual: np.ndarray

    @property
    def coordinates(self) -> int:
        return len(self.usual)

    def pick(
        self, values: np.ndarray, slopes: bool, effort: Effort | None = None, in_bulk: bool = False
    ) -> Picked:
        """For each row of `values`, in NumPy. A run that fails gives NaN."""
        effort = effort or Effort()
        if effort.stiff is None:
            effort = effort._replace(stiff=np.full(len(values), self._is_stiff(slopes)))
        assert effort.stiff is not None
        kinds = [at for at in map(np.flatnonzero, (~effort.stiff, effort.stiff)) if len(at)]
        parts = [
            self._in_order(
                [each.pick(values[at], slopes, effort.of(at), in_bulk) for each in self.batches]
            )
            for at in kinds
        ]
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.concatenate(kinds))
        return Picked(*(None if field is None else field[order] for field in joined(parts, 0)))

    def trace(self, values: Array, networks: Mapping[str, Any], method: Method | None) -> Array:
        """`pick(values).values` as a JAX function. `values` may have any leading axes."""
        if networks or max(batch.directions.solved for batch in self.batches) > _MOST_FORWARD:
            return self._run_by_run(values, networks, method)
        return _pick_p.bind(values, predictor=self, slopes=False, method=method)[0]

    def curves(self, run: Run, values: np.ndarray, times: np.ndarray, stiff: bool) -> Any:
        """See `Batch.curves`."""
        (batch,) = (each for each in self.batches if run in each.runs)
        return batch.curves(run, values, times, stiff)

    @cached_property
    def batches(self) -> list[Batch]:
        shared = shared_studies([run.study for run in self.runs])
        return [Batch.of(each, self.runs, self.coordinates, self.kinds) for each in shared]

    @cached_property
    def kinds(self) -> int:
        """2 if sigma formulas are picked beside the predictions, and else 1."""
        return 1 + any((run.columns[0] != run.columns[1]).any() for run in self.runs)

    def cause(self, statuses: np.ndarray) -> str:
        """Why the first of one point's runs that failed did so."""
        run = int(np.flatnonzero(statuses)[0])
        key = (run, int(statuses[run]))
        if key not in self._found:
            self._found[key] = failures.cause(plan_of(self.runs[run].study), key[1])
        return self._found[key]

    def _is_stiff(self, slopes: bool) -> bool:
        """Judged once, at the usual values, so that no result depends on the calls before it."""
        if self.runs[0].study.solver.method != "auto":
            return False
        if slopes and self._is_stiff(False):  # which spares compiling the explicit tangents
            return True
        if slopes not in self._found:
            found = self.pick(self.usual[None], slopes, Effort(stiff=np.zeros(1, bool)))
            self._found[slopes] = bool(mostly(found.stiff)[0]) and not found.status.any()
        return self._found[slopes]

    @cached_property
    def _found(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def _orders(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each observation, and each run, is among those of the batches end to end."""
        position = {run: at for at, run in enumerate(self.runs)}
        runs = [position[run] for batch in self.batches for run in batch.runs]
        owners = np.repeat(runs, [len(self.runs[at].rows) for at in runs])
        return np.argsort(owners, kind="stable"), np.argsort(runs)

    def _in_order(self, parts: list[Picked]) -> Picked:
        if len(parts) == 1:
            return parts[0]
        (values, slopes, *rest), (seen, runs) = joined(parts, (2, 2, 1, 1, 1)), self._orders
        slopes = None if slopes is None else slopes[:, :, seen]
        return Picked(values[:, :, seen], slopes, *(field[:, runs] for field in rest))

    def _run_by_run(
        self, values: Array, networks: Mapping[str, Any], method: Method | None
    ) -> Array:
        def at_one(point: Array) -> Array:
            picked = [run.trace(point, networks, method) for run in self.runs]
            return jnp.hstack(picked)[: self.kinds]

        return jnp.vectorize(at_one, signature="(p)->(k,n)")(values)


def mostly(stiff: np.ndarray) -> np.ndarray:
    """For each point, whether enough of its runs were stiff to treat them all so."""
    return 2 * stiff.sum(axis=1) >= stiff.shape[1]


def _shapes(values: Any, *, predictor: Predictor, slopes: bool, method: Any) -> list[ShapedArray]:
    shape = (*values.shape[:-1], predictor.kinds, sum(len(run.rows) for run in predictor.runs))
    shapes = [shape, (*shape, predictor.coordinates)][: 1 + slopes]
    return [ShapedArray(each, values.dtype) for each in shapes]


def _picked(is_traced: bool, values: Any, **options: Any) -> list[Array]:
    predictor, slopes, method = (options[key] for key in ("predictor", "slopes", "method"))
    rows = values.reshape(int(np.prod(values.shape[:-1])), predictor.coordinates)
    if is_traced or method is not None:
        rows = jnp.asarray(rows)
        found = predictor._in_order(
            [each.trace(rows, slopes, method) for each in predictor.batches]
        )
    else:
        found = predictor.pick(np.asarray(rows), slopes)
    shapes = _shapes(values, **options)
    return [jnp.asarray(x.reshape(like.shape)) for x, like in zip(found, shapes, strict=False)]


def _batched(arrays: Any, axes: Any, **options: Any) -> Any:
    found = _pick_p.bind(jnp.moveaxis(arrays[0], axes[0], 0), **options)
    return found, [0] * len(found)


def _tangent(
    primals: Any, tangents: Any, *, predictor: Predictor, slopes: bool, method: Any
) -> Any:
    found = _pick_p.bind(*primals, predictor=predictor, slopes=True, method=method)
    change = ad.instantiate_zeros(tangents[0])
    first = (found[1] * change[..., None, None, :]).sum(axis=-1)
    if not slopes:
        return found[:1], [first]
    # Second derivatives are rare, and come from `simulate`, one run after another.
    plain = jax.jacfwd(functools.partial(predictor._run_by_run, networks={}, method=method))
    second = jax.jvp(jnp.vectorize(plain, signature="(p)->(k,n,p)"), tuple(primals), (change,))[1]
    return found, [first, second]


_pick_p = Primitive("jaxsdad_predict")
_pick_p.multiple_results = True
_pick_p.def_impl(functools.partial(_picked, False))
_pick_p.def_abstract_eval(_shapes)
mlir.register_lowering(
    _pick_p, mlir.lower_fun(functools.partial(_picked, True), multiple_results=True)
)
batching.primitive_batchers[_pick_p] = _batched
ad.primitive_jvps[_pick_p] = _tangent
