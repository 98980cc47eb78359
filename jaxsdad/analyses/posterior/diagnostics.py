"""Whether chains agree, for a few long ones and for many short ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ...parallel.compute import Compute
from ...parallel.spread import spread
from .inference_data import arviz

MOST_R_HAT = 1.01


class Diagnostics(NamedTuple):
    """Rank-normalised split R-hat, and the effective sample sizes of the bulk and the tails."""

    r_hat: float
    ess_bulk: float
    ess_tail: float


def all_diagnosed(draws: np.ndarray, starts: np.ndarray, workers: int | None) -> list[Diagnostics]:
    """For `draws` by quantity, chain and draw, on the local cores."""

    def work(rows: np.ndarray) -> dict[str, np.ndarray]:
        return {"found": np.array([diagnosed(rows[0], starts)])}

    found = spread(work, draws, block=1, inputs=None, compute=Compute(workers)).arrays["found"]
    return [Diagnostics(*row) for row in found.tolist()]


def diagnosed(draws: np.ndarray, starts: np.ndarray) -> Diagnostics:
    """`starts` labels the chains. Where several share one, R-hat is nested."""
    if not np.ptp(draws, axis=1).all():  # a chain that never moved
        return Diagnostics(math.inf, 0.0, 0.0)
    sizes = (float(arviz().ess(draws, method=method)) for method in ("bulk", "tail"))
    if starts[-1] + 1 == len(draws):
        return Diagnostics(float(arviz().rhat(draws)), *sizes)
    folded = abs(draws - np.median(draws))
    return Diagnostics(max(_nested_r_hat(each, starts) for each in (draws, folded)), *sizes)


def _nested_r_hat(draws: np.ndarray, starts: np.ndarray) -> float:
    """Of Margossian and others (2024), on ranks and split in time as the usual one is.

    A short chain's mean is noisy even at equilibrium, which keeps the usual R-hat above 1.01. The
    mean of the chains from one start differs from the others only if they remember that start.
    """
    from scipy.stats import rankdata

    z = ndtri((rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))
    halves = np.array_split(z, 2, axis=1)
    groups = [half[starts == label] for half in halves for label in np.unique(starts)]
    between = np.var([group.mean() for group in groups], ddof=1)
    return math.sqrt(1 + between / np.mean([group.var(ddof=1) for group in groups]))
