"""What a fit minimises: the negative log posterior of a study's free parameters."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, SolveError, check_known, located
from ..model.rate_laws import Value, namespace
from ..runtime.compiled import is_traced
from ..solve.problem import Method
from ..study.members import ensemble_rtol
from ..study.plan import plan_of
from ..study.study import Study
from .batches import Effort, Picked
from .evaluation import Evaluation as Evaluation
from .evaluation import Evaluations
from .likelihood import Likelihood
from .noise import Noise, NoiseOption, noise_by_output
from .noise_factors import with_best_factors
from .observations import Observations
from .predictor import Predictor
from .priors import Prior
from .runs import FIT_RTOL, Run, prepared
from .settings import FitSettings
from .space import Space, experiment_labels

if TYPE_CHECKING:
    from .bounds import Bounds


def objective(
    study: Study,
    *,
    parameters: Sequence[str] | None = None,
    local: Sequence[str] | None = None,
    noise: NoiseOption | None = None,
    priors: Mapping[str, Prior] | None = None,
) -> Objective:
    """The negative log posterior that `fit` minimises, for your own optimiser or sampler.

    Args:
        study: The study. Its `[fit]` table gives what is left out.
        parameters: Those to estimate.
        local: Those of them that have their own value in each experiment.
        noise: The noise model: one for all outputs, or one for each.
        priors: By parameter.

    Example:
        ```python
        from scipy.optimize import minimize
        cost = objective(load_study("sulfur-fit"))
        found = minimize(cost.value_and_grad, cost.start, jac=True, bounds=cost.bounds)
        cost.parameters(found.x)
        ```
    """
    found = Objective.of(study, parameters=parameters, local=local, noise=noise, priors=priors)
    if not len(found.space):
        raise InputError("no parameter is free. Give parameters, or list some under [fit].")
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """The negative log posterior of a study's free parameters. `objective(study)` makes one.

    A point `x` has a coordinate for each of `names`: the natural logarithm of a parameter that
    is searched on a log scale, and else its value. Wherever a point is taken, so is an array of
    them with the coordinates on its last axis. Estimated sigmas are not coordinates: unless they
    are given, they take their best values at each point. A point that cannot be solved has an
    infinite value.

    Attributes:
        names: The coordinates. A local parameter has one for each experiment, as "k[first batch]".
        start: The study's own values, as a point.
        bounds: On the search scale, and infinite where a parameter has no `min` or `max`.

    Methods:
        value_and_grad: The value and its gradient, from one pass.
        residuals: (measured - predicted) / sigma for each observation.
        parameters: The value of each of `names` at a point, in the parameter's own unit.

    Example:
        `cost.value_and_grad(cost.start + np.linspace(-1, 1, 64)[:, None])`
    """

    study: Study
    settings: FitSettings
    space: Space
    noise: Mapping[str, Noise]
    likelihood: Likelihood
    runs: Mapping[int, Run]  # by the experiment's position in the study

    @classmethod
    def of(
        cls,
        study: Study,
        *,
        parameters: Sequence[str] | None = None,
        local: Sequence[str] | None = None,
        noise: NoiseOption | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> Objective:
        """The objective of the experiments to be fitted. Options default to the `[fit]` table."""
        options = {"parameters": parameters, "local": local, "noise": noise, "priors": priors}
        return cls.with_settings(study, FitSettings.of(study, **options))

    @classmethod
    def with_settings(cls, study: Study, settings: FitSettings) -> Objective:
        objective = cls._over(study, settings, validation=False)
        if not len(objective.data):
            raise InputError(
                "the study has no measurements to fit. Add an [[experiments]] table with data, "
                "time and columns, and without validation = true."
            )
        return objective

    @classmethod
    def _over(
        cls, study: Study, settings: FitSettings, validation: bool, estimated: Any = None
    ) -> Objective:
        space, labels = Space.of(study, settings), experiment_labels(study)
        measured = list(dict.fromkeys(s.output for e in study.experiments for s in e.series))
        with located("noise"):
            if isinstance(settings.noise, Mapping):
                check_known("output", settings.noise, [*study.outputs, *measured])
            noise = noise_by_output(settings.noise, measured)
        chosen = {
            index: experiment
            for index, experiment in enumerate(study.experiments)
            if experiment.validation == validation and len(experiment.times)
        }
        data, ready = Observations.of(chosen), prepared(study, noise)
        data.check_positive(noise, labels)
        runs = {index: Run.of(ready, index, labels[index], space, data) for index in chosen}
        unknowns = [] if validation else [each.experiment for each in space.unknowns]
        likelihood = Likelihood(data, noise, estimated, unknowns)
        return cls(study, settings, space, noise, likelihood, runs)

    def held_back(self) -> Objective:
        """The same over the validation experiments, which may be none. Give it the `sigmas`."""
        return self._over(self.study, self.settings, True, self.estimated)

    @property
    def data(self) -> Observations:
        return self.likelihood.data

    @property
    def estimated(self) -> tuple[str, ...]:
        """The estimated sigmas: each an output's name, or "shared"."""
        return self.likelihood.estimated

    @property
    def rtol(self) -> float:
        return self.study.solver.rtol or FIT_RTOL

    @property
    def identity(self) -> Any:
        """All that its values depend on, for the digest of a checkpoint."""
        data = {name: getattr(self.data, name) for name in ("value", "censored", "above", "sigma")}
        plans = [(plan_of(run.study), run) for run in self.runs.values()]
        runs = [
            (plan.simulator, plan.values, plan.solver, run.times, run.names, run.rows, run.columns)
            for plan, run in plans
        ]
        return self.space, self.noise, data, runs

    @property
    def names(self) -> tuple[str, ...]:
        """The coordinates. A local parameter has one for each experiment, as "k[first batch]"."""
        return self.space.names

    @property
    def start(self) -> np.ndarray:
        """The study's own values, as a point."""
        return self.space.start.copy()

    @property
    def bounds(self) -> Bounds:
        """On the search scale, and infinite where a parameter has no `min` or `max`.

        SciPy takes them as they are, and `low, high = bounds` works too.
        """
        from .bounds import Bounds

        return Bounds(*self.space.point(self.space.ranges))

    def __repr__(self) -> str:
        return f"Objective(names={self.names}, observations={len(self.data)})"

    def __call__(self, x: Value) -> Value:
        """The value at `x`. It works under `jit`, `vmap`, `grad` and `hessian`."""
        x = self._checked(x)
        if is_traced(x):
            return self.trace(x)
        with np.errstate(all="ignore"):
            return self._total(x, self._predict(x), None)[()]

    def value_and_grad(self, x: Value) -> tuple[Value, Value]:
        """The value and its gradient in `x`, from one pass. The gradient of an inf value is NaN."""
        x = self._checked(x)
        if is_traced(x):
            values, pull_back = jax.vjp(self.trace, x)
            gradients = pull_back(jnp.ones_like(values))[0]
        else:
            found = self.evaluate_many(x.reshape(-1, x.shape[-1]))
            values, gradients = found.value.reshape(x.shape[:-1]), found.gradient.reshape(x.shape)
        return values[()], namespace(x).where((values < math.inf)[..., None], gradients, math.nan)

    def residuals(self, x: Value, sigmas: Value | None = None) -> Value:
        """(measured - predicted) / sigma for each observation, as a JAX function too.

        Sigmas that took their best values would keep the sum of squares constant. So unless
        `sigmas` holds the `estimated` ones still, those count relative to their geometric mean.
        The least squares are then the best fit, if the noise is normal, without priors, and either
        all known or all estimated.
        """
        x = self._checked(x)
        with np.errstate(all="ignore"):
            found, _, residuals = self._weigh(self._predict(x), sigmas)
            if sigmas is not None or not self.estimated:
                return residuals
            xp, counts = namespace(residuals), self.likelihood.members.sum(axis=1)
            typical = xp.exp(xp.log(found) @ counts / counts.sum())[..., None]
            return xp.where(self.likelihood.is_estimated, residuals * typical, residuals)

    def parameters(self, x: Value) -> dict[str, Value]:
        """The value of each of `names` at `x`, in the parameter's own unit."""
        values = self.space.values(self._checked(x))
        return {name: values[..., at][()] for at, name in enumerate(self.names)}

    def _checked(self, x: Value) -> Value:
        x = jnp.asarray(x, float) if is_traced(x) else np.asarray(x, float)
        if x.shape[-1:] != (len(self.space),) or not x.size:
            raise InputError(
                f"x has the shape {x.shape}. Give a number for each of the {len(self.space)} "
                "parameters, or a row of them for each point."
            )
        return x

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(list(self.runs.values()), self.space.values(self.space.start))

    def _predict(self, x: Value, networks: Any = None, method: Method | None = None) -> Value:
        """The predictions and then the spreads, each with the leading axes of `x`."""
        values, xp = self.space.values(x), namespace(x)
        if xp is np:
            picked = self._predictor.pick(values.reshape(-1, x.shape[-1]), False)
            found = picked.values.reshape(*x.shape[:-1], *picked.values.shape[1:])
        else:
            found = self._predictor.trace(values, networks or {}, method)
        return found[..., 0, :], found[..., -1, :]

    def _predict_in_bulk(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`_predict` for one of many blocks of `POINTS_IN_BULK` rows."""
        found = self._predictor.pick(self.space.values(points), False, in_bulk=True).values
        return found[:, 0], found[:, -1]

    def evaluate(self, x: Any, sigmas: Any = None, *, throw: bool = False) -> Evaluation:
        """Value and derivatives at one point, in NumPy. With `throw`, a failure is explained."""
        points = np.array(x, float)[None]
        picked = self._predictor.pick(self.space.values(points), True)
        found = self._judge(points, picked, sigmas, np.full(1, self.rtol))[0]
        if throw and not found.ok:
            for run, status in zip(self.runs.values(), picked.status[0], strict=True):
                if status:
                    run.differentiate(self.space.values(found.x), throw=True)
            raise SolveError(self._explain(found.cause, picked.values[0, [0, -1]]))
        return found

    def evaluate_many(
        self, points: np.ndarray, sigmas: Any = None, effort: Effort | None = None
    ) -> Evaluations:
        """`evaluate` for each row of `points`, side by side."""
        picked = self._predictor.pick(self.space.values(points), True, effort)
        rtol = None if effort is None else effort.rtol
        return self._judge(
            points, picked, sigmas, np.full(len(points), self.rtol) if rtol is None else rtol
        )

    def curves(self, run: Run, at: Evaluation, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A run's trajectory at any `times`, and its derivatives in the parameters' values."""
        return self._predictor.curves(run, self.space.values(at.x), times, bool(at.stiff))

    def on_samples(
        self, values: np.ndarray, censored: np.ndarray, above: np.ndarray, medians: np.ndarray
    ) -> Objective:
        """The same with other data, and other `medians` of the priors, for each of some points."""
        other = copy.copy(self)
        vars(other).update(
            _predictor=self._predictor,
            likelihood=self.likelihood.with_values(values, censored, above),
            space=self.space.with_medians(medians),
        )
        return other

    def _judge(self, x: np.ndarray, picked: Picked, given: Any, rtol: np.ndarray) -> Evaluations:
        likelihood = self.likelihood
        assert picked.slopes is not None
        with np.errstate(all="ignore"):
            slopes = picked.slopes * self.space.slopes(x)[:, None, None]
            values, changes = ((each[:, 0], each[:, -1]) for each in (picked.values, slopes))
            sigmas, sigma, residuals = self._weigh(values, given)
            misfit = likelihood.terms(residuals, sigma).sum(axis=-1)
            value = misfit + self.space.penalty(x)
            found = likelihood.slopes(values, changes, residuals, sigma, given is None)
            pull, *diagonals = self.space.penalty_slopes(x)
            roots = [found.curvature_root, found.information_root]
            if self.space.priors:
                rows = np.eye(len(self.space))[list(self.space.priors)]
                of_priors = [np.sqrt(diagonal)[:, None] * rows for diagonal in diagonals]
                roots = [np.hstack(pair) for pair in zip(roots, of_priors, strict=True)]
            is_smooth = np.isfinite(found.gradient.sum(axis=1) + roots[0].sum(axis=(1, 2)))
        cause = np.where(is_smooth, "ok", "derivatives not finite").astype(object)
        cause[~(np.isfinite(value) & (sigma > 0).all(axis=1))] = "likelihood not finite"
        for point in np.flatnonzero(picked.status.any(axis=1)):
            cause[point] = self._predictor.cause(picked.status[point])
        return Evaluations(
            x,
            np.where(cause == "ok", value, math.inf),
            cause,
            misfit,
            picked.stiff.any(axis=1),
            values[0],
            changes[0],
            np.broadcast_to(sigmas, (len(x), len(self.estimated))),
            sigma,
            residuals,
            found.jacobian,
            found.gradient + pull,
            found.sigma_gradient,
            roots[0],
            roots[1],
            picked.steps.max(axis=1),
            rtol,
        )

    def _weigh(self, picked: Value, sigmas: Value | None) -> tuple[Value, Value, Value]:
        """The estimated sigmas, each observation's sigma, and the weighted residuals."""
        likelihood = self.likelihood
        errors, bases = likelihood.errors(picked[0], picked[1])
        xp = namespace(errors, sigmas)
        sigmas = likelihood.best_sigmas(errors, bases) if sigmas is None else sigmas
        sigma = bases * likelihood.spread_out(xp.asarray(sigmas, float))
        return xp.asarray(sigmas, float), sigma, errors / sigma

    def _total(
        self, x: Value, picked: Value, sigmas: Value | None, as_density: bool = False
    ) -> Value:
        _, sigma, residuals = self._weigh(picked, sigmas)
        value = self.likelihood.terms(residuals, sigma).sum(axis=-1)
        value += self.space.penalty(x, as_density=as_density)
        xp = namespace(value)
        return xp.where(xp.isfinite(value), value, math.inf)

    def _explain(self, cause: str, picked: np.ndarray) -> str:
        with np.errstate(all="ignore"):
            errors, bases = self.likelihood.errors(*picked)
        wrong = np.flatnonzero(~(np.isfinite(errors) & (bases > 0)))
        if not len(wrong):
            return f"at the starting values: {cause}. Start from other values."
        at, data = wrong[0], self.data
        need = "log noise needs more than 0" if bases[at] > 0 else "its sigma is not above 0"
        remedy = "Correct the formula" if self.likelihood.has_formula[at] else "Give it a floor"
        return (
            f"experiment '{self.runs[data.experiment[at]].label}': at time {data.time[at]:g} the "
            f"model gives {data.output[at]} = {picked[0, at]:.3g}, and {need}. {remedy} under "
            "[fit.noise], or start from other values."
        )

    def trace(
        self,
        x: Value,
        sigmas: Value | None = None,
        *,
        networks: Mapping[str, Any] | None = None,
        method: Method | None = None,
        as_density: bool = False,
    ) -> Value:
        """`evaluate(x, sigmas).value` as a JAX function, for jit, grad and vmap.

        `networks` replace Python rates. Pinning `method` halves the compilation. With
        `as_density` the priors are densities over `x`, as a sampler needs; the bounds and any
        prior on `sigmas` are left to the caller.
        """
        x = jnp.asarray(x, float)
        return self._total(x, self._predict(x, networks, method), sigmas, as_density)

    def sweep(
        self, points: np.ndarray, max_steps: float = math.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `points`, from the lane pool: the value, and the predictions.

        Runs have an ensemble's tolerance unless the study sets one. A failure is inf and NaN.
        """
        rtol = min(ensemble_rtol(run.study) for run in self.runs.values())
        effort = Effort(np.full(len(points), rtol), np.full(len(points), float(max_steps)))
        picked = self._predictor.pick(self.space.values(points), False, effort).values
        with np.errstate(all="ignore"):
            return self._total(points, (picked[:, 0], picked[:, -1]), None), picked[:, 0]

    def screen(self, points: np.ndarray, effort: Effort) -> tuple[np.ndarray, ...]:
        """`points` with their sigmas' factors made best, their values, and which are stiff."""
        picked = self._predictor.pick(self.space.values(points), False, effort)
        with np.errstate(all="ignore"):
            points, spreads = with_best_factors(self.space, self.likelihood, points, picked.values)
            values = self._total(points, (picked.values[:, 0], spreads), None)
        return points, values, picked.stiff.any(axis=1)
