"""Running members in single precision, with double precision as the check and the fall back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..solve.problem import Status
from .task import Arrays

_CHECKED = 128
TIGHTEST_RTOL = 1e-5  # float32 has seven digits, and a run adds up many roundings
# In units of rtol. Two runs that take other steps differ by a few of those in any precision.
_MOST_FOR_ANY, _MOST_FOR_NINE_IN_TEN = 25.0, 5.0
_SMALL = 0.01  # of a result's usual size. Differences in less are judged against that


class PrecisionCheck(NamedTuple):
    """What became of `members` that were to run in single precision.

    `checked` of them ran in double too, and their largest relative `difference` is NaN if none
    could be compared. `in_double` were replaced by runs in double: those that failed or
    underflowed, or all of them if the difference was too large.
    """

    members: int
    checked: int
    difference: float
    in_double: int

    @classmethod
    def joined(cls, checks: Sequence[PrecisionCheck]) -> PrecisionCheck | None:
        if not checks:
            return None
        members, checked, differences, in_double = zip(*checks, strict=True)
        return cls(sum(members), sum(checked), float(np.fmax.reduce(differences)), sum(in_double))


def checked(
    single: Arrays, in_double: Callable[[np.ndarray, str], Arrays], rtol: float
) -> PrecisionCheck:
    """Mend `single` in place. `in_double(members, stage)` runs some of them in double precision."""
    count, failed = len(single["status"]), np.flatnonzero(single["status"])
    sample = _sample(single)
    differences = np.empty(0)
    if len(sample):
        differences = _differences(single, sample, in_double(sample, "check"))
    worst = float(max(differences, default=np.nan))
    usual = np.quantile(differences, 0.9) if len(sample) else 0.0
    is_stiff = single["status"] == Status.STIFF
    if worst > _MOST_FOR_ANY * rtol or usual > _MOST_FOR_NINE_IN_TEN * rtol:
        failed, is_stiff = np.arange(count), np.zeros(count, bool)
    stages = {"stiff": failed[is_stiff[failed]], "double": failed[~is_stiff[failed]]}
    for stage, members in stages.items():
        for name, array in in_double(members, stage).items() if len(members) else ():
            single[name][members] = array
    return PrecisionCheck(count, len(sample), worst, len(failed))


def _sample(single: Arrays) -> np.ndarray:
    """Random members, and those with the extremes of each result, where trouble is likeliest."""
    solved = np.flatnonzero(single["status"] == 0)
    if not len(solved):
        return solved
    ends = single["trajectories"][:, -1:].reshape(len(single["status"]), -1)
    results = np.nan_to_num(np.hstack([single["indicators"], ends])[solved, :_CHECKED])
    drawn = np.random.default_rng(0).choice(len(solved), min(_CHECKED, len(solved)), replace=False)
    return solved[np.unique([*drawn, *results.argmin(axis=0), *results.argmax(axis=0)])]


def _differences(single: Arrays, sample: np.ndarray, double: Arrays) -> np.ndarray:
    """For each member of the sample, the largest. It is infinite if only one run has a value."""
    worst = np.zeros(len(sample))
    for name in ("indicators", "trajectories"):
        ours, exact = single[name][sample], double[name]
        if not exact.size:
            continue
        sizes = np.where(np.isfinite(exact), abs(exact), 0)
        usual = np.quantile(sizes.max(axis=1) if sizes.ndim > 2 else sizes, 0.75, axis=0)
        with np.errstate(all="ignore"):
            apart = abs(ours - exact) / (sizes + _SMALL * usual)
        apart[(ours == exact) | (np.isnan(ours) & np.isnan(exact))] = 0
        apart[np.isnan(apart)] = np.inf
        worst = np.maximum(worst, apart.reshape(len(sample), -1).max(axis=1))
    return worst
