"""`fit`: estimate a study's parameters from its experiments."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, SolveError
from ...likelihood.objective import Evaluation, Objective
from ...likelihood.settings import FitSettings
from ...likelihood.space import Space
from ...model.networks import weights_of
from ...parallel.compute import Compute, Progress
from ...parallel.task import Arrays
from ...study.study import Study
from ..keywords import analysis
from . import levenberg
from .bootstrap import bootstrap as refit
from .levenberg import Optimum, Question, evaluations, minimize
from .multistart import (
    Points,
    Starts,
    descend_from,
    ends_of,
    screened_starts,
    with_leaders_carried_on,
)
from .precision import precision, without_errors
from .result import Fit

LEVENBERG_MARQUARDT = "levenberg-marquardt"
_LEVELLED_OFF = 0.5  # log-likelihood gained over the last steps of a network's training


check_settings = Space.of


@analysis(FitSettings)
def fit(study: Study, settings: FitSettings, compute: Compute) -> Fit:
    """Find the parameters of greatest likelihood or, with priors, of greatest posterior.

    Example: `fit(load_study("sulfur-fit"), starts=64).estimates`.
    """
    objective = Objective.with_settings(study, settings)
    networks = {name: rate for name, rate in study.networks.items() if name in settings.parameters}
    _check(objective, networks)
    if networks:
        return _train(objective, networks, compute.progress)
    is_optax = settings.optimizer not in (None, LEVENBERG_MARQUARDT)
    steps = levenberg.ITERATIONS if settings.iterations is None or is_optax else settings.iterations
    total = settings.starts + settings.bootstrap
    with compute.connected() as compute:
        if is_optax:
            optimum, tried, history = _gradient_descent(objective, compute)
        else:
            optimum, tried = _levenberg_marquardt(objective, steps, compute.stage(0, total))
            history = np.empty(0)
        errors = precision(objective, optimum.best)
        found = Fit.of(objective, optimum, errors, tried, history)
        if not settings.bootstrap or np.isnan(errors.std_errors).any():
            return found
        refits = refit(
            objective, optimum.best, errors, steps, compute.stage(settings.starts, total)
        )
    return dataclasses.replace(found, bootstrap=refits)


def _check(objective: Objective, networks: Mapping[str, Any]) -> None:
    settings = objective.settings
    if not (len(objective.space) or networks):
        example = '", "'.join(list(objective.study.parameters)[:2])
        raise InputError(f'no parameter is free. List some under [fit]: parameters = ["{example}"]')
    for name, rate in networks.items():
        if not weights_of(rate):
            raise InputError(f"the rate of '{name}' has no weights. Make it an equinox module.")
    if networks and (settings.starts > 1 or settings.optimizer == LEVENBERG_MARQUARDT):
        raise InputError(
            "a network is trained by an optax optimiser, from its own weights. Remove starts and "
            "optimizer, or leave the process out of parameters."
        )
    if networks and settings.bootstrap:
        raise InputError(
            "a network can take up any parameter's effect, so refits give no intervals. Remove "
            "bootstrap, or leave the process out of parameters."
        )
    if (
        settings.learning_rate
        and not networks
        and settings.optimizer in (None, LEVENBERG_MARQUARDT)
    ):
        raise InputError('learning_rate is for optax. Remove it, or set optimizer = "adam".')


def _starts(objective: Objective, compute: Compute) -> tuple[Evaluation, Points, np.ndarray]:
    """The objective at the study's own values, the starts, and the values that were screened."""
    first = Question(objective.space.start, max(levenberg.LOOSEST_RTOL, objective.rtol))
    (own,) = evaluations(objective, [first])
    if objective.settings.starts == 1:
        return own, Points(own.x[None], np.array([own.stiff])), np.empty(0)
    return own, *screened_starts(objective, own, compute)


def _best_of(objective: Objective, ends: Arrays) -> int:
    """The best of the descents. If none could start, the error of the study's own values."""
    best = int(ends["value"].argmin())
    if not np.isfinite(ends["value"][best]):
        objective.evaluate(objective.space.start, throw=True)
        raise SolveError(
            f"no start could be computed: {ends['cause'][best]}. Start from other values."
        )
    return best


def _levenberg_marquardt(
    objective: Objective, iterations: int, compute: Compute
) -> tuple[Optimum, Starts]:
    own, starts, screening = _starts(objective, compute)
    if len(starts.x) == 1:
        optimum = minimize(objective, own if own.ok else own.x, iterations=iterations)
        ends = ends_of([optimum])
    else:
        ends = descend_from(objective, own, starts, iterations, compute)
        if objective.settings.iterations is None:
            ends = with_leaders_carried_on(objective, own, ends, iterations, compute)
        best = _best_of(objective, ends)
        first = Question(ends["x"][best], objective.rtol, stiff=bool(ends["stiff"][best]))
        optimum = minimize(objective, first, iterations=iterations)
        optimum = optimum._replace(iterations=optimum.iterations + int(ends["iterations"][best]))
    _best_of(objective, ends_of([optimum]))
    return optimum, Starts.of(objective.space, ends, screening)


def _trainer(objective: Objective, networks: Mapping[str, Any], stiff: bool) -> tuple[Any, int]:
    from .training import STEPS, Trainer, as_optimizer

    settings, method = objective.settings, objective.study.solver.method
    steps = STEPS if settings.iterations is None else settings.iterations
    optimizer = as_optimizer(settings.optimizer or "adam", settings.learning_rate, steps)
    if method == "auto":
        method = "stiff" if stiff else "tsit5"
    return Trainer(objective, networks, optimizer, method), steps


def _gradient_descent(objective: Objective, compute: Compute) -> tuple[Optimum, Starts, np.ndarray]:
    own, (starts, _), screening = _starts(objective, compute)
    trainer, steps = _trainer(objective, {}, own.stiff)
    optima, histories = [], []
    for start in starts:
        optimum, history = Optimum(objective.evaluate(start), False, 0), np.empty(0)
        if optimum.best.ok:
            x, _, history = trainer.descend(
                start, steps, compute.progress if len(starts) == 1 else None
            )
            judged = minimize(objective, objective.evaluate(x), iterations=0)
            optimum = judged._replace(iterations=len(history) - 1)
        optima.append(optimum)
        histories.append(history)
        if compute.progress and len(starts) > 1:
            compute.progress(len(optima), len(starts))
    best = _best_of(objective, ends := ends_of(optima))
    return optima[best], Starts.of(objective.space, ends, screening), histories[best]


def _train(objective: Objective, networks: Mapping[str, Any], progress: Progress | None) -> Fit:
    first = objective.evaluate(objective.space.start, throw=True)
    trainer, steps = _trainer(objective, networks, first.stiff)
    x, networks, history = trainer.descend(first.x, steps, progress)
    objective = Objective.with_settings(objective.study.with_values(networks), objective.settings)
    best = objective.evaluate(x, throw=True)
    late_gain = history[: max(1, 3 * len(history) // 4)].min() - history.min()
    optimum = Optimum(best, bool(steps > 4 and late_gain < _LEVELLED_OFF), len(history) - 1)
    tried = Starts.of(objective.space, ends_of([optimum]), np.empty(0))
    found = Fit.of(objective, optimum, without_errors(objective, best), tried, history)
    return dataclasses.replace(found, networks=networks)
