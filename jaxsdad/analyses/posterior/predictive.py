"""What posterior draws predict: bands around each curve, and new measurements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...likelihood.batches import POINTS_IN_BULK
from ...likelihood.objective import Objective
from ...likelihood.runs import Run, column_pair
from ...parallel.compute import Compute
from ...parallel.engine import run_members
from ...parallel.spread import spread
from ...study.study import Output
from ..fit.bands import Band, curve_times
from .chains import Chains

_CURVES = 2000  # behind a band; its ends are then good to about 3% of its half-width
_ENDS = (0.025, 0.975)


class Predictive(NamedTuple):
    """`replicates` and `log_likelihood` are by chain, draw and fitted observation.

    `covered` is the share of the measured values inside the predictive bands, for "fit" and, if
    experiments were held back, "validation". `failed` counts the runs left out of the bands.
    """

    bands: list[Band]
    covered: dict[str, float]
    replicates: np.ndarray
    log_likelihood: np.ndarray
    failed: int


def predictive(objective: Objective, chains: Chains, seed: int, compute: Compute) -> Predictive:
    random, layout = np.random.default_rng([seed, 1]), chains.x.shape[:2]
    order = random.permutation(np.prod(layout))
    sigmas = chains.sigmas.reshape(len(order), chains.sigmas.shape[-1])
    values = objective.space.values(chains.x).reshape(len(order), -1)[order[:_CURVES]]
    bands, covered, failed = [], {}, 0
    for role, part in (("fit", objective), ("validation", objective.held_back())):
        inside = []
        for index, run in part.runs.items():
            own = part.data.experiment == index
            times = np.union1d(curve_times(run.study), part.data.time[own])
            curves = _curves(run, values, times, compute)
            failed += int(np.isnan(curves[:, -1, 0]).sum())
            for output in dict.fromkeys(part.data.output[own]):
                rows = np.flatnonzero(own & (part.data.output == output))
                bands.append(_band(part, rows, times, curves, sigmas[order[:_CURVES]], random))
                low, high = bands[-1].prediction[:, np.searchsorted(times, part.data.time[rows])]
                value, above = part.data.value[rows], part.data.above[rows]
                below = part.data.censored[rows] & ~above
                inside.append(((low <= value) | above) & ((value <= high) | below))
        if inside:
            covered[role] = float(np.concatenate(inside).mean())
    predictions, spreads = _at_samples(objective, chains.x.reshape(len(order), -1), compute)
    found = _pointwise(objective, predictions, spreads, sigmas, random)
    replicates, log_likelihood = (each.reshape(*layout, -1) for each in found)
    return Predictive(bands, covered, replicates, log_likelihood, failed)


def _kept(run: Run, columns: object) -> np.ndarray:
    """Where a trajectory's columns are among those that `_curves` keeps."""
    return np.searchsorted(np.unique(run.columns), np.asarray(columns))


def _curves(run: Run, values: np.ndarray, times: np.ndarray, compute: Compute) -> np.ndarray:
    study = run.study.replace(output=Output(times=times.tolist()))
    outputs, samples = (
        [study.outputs[at] for at in np.unique(run.columns)],
        values[:, run.coordinates],
    )
    return run_members(study, run.names, samples, outputs=outputs, compute=compute).trajectories


def _at_samples(objective: Objective, x: np.ndarray, compute: Compute) -> list[np.ndarray]:
    """Predictions and spreads by draw and observation."""

    def predict(points: np.ndarray) -> dict[str, np.ndarray]:
        predictions, spreads = objective._predict_in_bulk(points)
        return {"predictions": predictions, "spreads": spreads}

    distinct, places = np.unique(x, axis=0, return_inverse=True)
    found = spread(predict, distinct, block=POINTS_IN_BULK, inputs=None, compute=compute).arrays
    return [array[places] for array in found.values()]


def _band(
    objective: Objective,
    rows: np.ndarray,
    times: np.ndarray,
    kept: np.ndarray,
    sigmas: np.ndarray,
    random: np.random.Generator,
) -> Band:
    """For the series whose observations are `rows`, from the curves `kept` of its run."""
    likelihood, first = objective.likelihood, rows[0]
    run, output = objective.runs[objective.data.experiment[first]], objective.data.output[first]
    curves, spreads = (kept[..., at] for at in _kept(run, column_pair(run.study, output)))
    noise = objective.noise[output]
    order = rows[np.argsort(objective.data.time[rows])]
    sigma = np.interp(times, objective.data.time[order], likelihood.known[order])
    sigma = sigma * (spreads if likelihood.has_formula[first] else 1.0)
    sigma = sigma * (np.hypot(curves, noise.floor) if likelihood.is_proportional[first] else 1.0)
    sigma = sigma * likelihood.spread_out(sigmas)[:, [first]]
    # One error for a whole curve gives each time the same spread, and the band a smooth edge.
    errors = sigma * _standard(noise.distribution, (len(curves), 1), random)
    measured = _disturbed(curves, errors, noise.kind == "log", noise.floor)
    limits = [_quantiles(each, _ENDS) for each in (curves, measured)]
    return Band(run.label, output, times, _quantiles(curves, (0.5,))[0], *limits)


def _pointwise(
    objective: Objective,
    predictions: np.ndarray,
    spreads: np.ndarray,
    sigmas: np.ndarray,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw and observation: a replicate, and the log-likelihood."""
    likelihood = objective.likelihood
    errors, bases = likelihood.errors(predictions, spreads)
    sigma, z = bases * likelihood.spread_out(sigmas), np.empty(predictions.shape)
    for output, noise in objective.noise.items():
        chosen = objective.data.output == output
        z[:, chosen] = _standard(noise.distribution, (len(z), chosen.sum()), random)
    replicates = _disturbed(predictions, sigma * z, likelihood.is_log, likelihood.floor)
    return replicates, -likelihood.terms(errors / sigma, sigma)


def _standard(distribution: str, shape: tuple[int, ...], random: np.random.Generator) -> np.ndarray:
    if distribution == "student-t":
        return random.standard_t(4, shape)
    return random.laplace(size=shape) if distribution == "laplace" else random.normal(size=shape)


def _disturbed(values: np.ndarray, errors: np.ndarray, is_log: object, floor: object) -> np.ndarray:
    relative = np.expm1(np.where(np.asarray(is_log), errors, 0.0))
    return values + np.where(np.asarray(is_log), (values + floor) * relative, errors)


def _quantiles(curves: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    solved = curves[np.isfinite(curves).all(axis=1)]
    if not len(solved):
        return np.full((len(shares), curves.shape[1]), np.nan)
    return np.quantile(solved, shares, axis=0)
