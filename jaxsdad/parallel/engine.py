"""The call under every analysis that needs many runs: a study and samples in, results out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from .. import limits
from ..errors import InputError, check_known
from ..runtime.compiled import compiled
from ..runtime.devices import MOST_LANES, accelerator_cells
from ..runtime.static import Fingerprint, fingerprint
from ..study.members import (
    FEWEST_FOR_LANES,
    Members,
    differentiate_members,
    ensemble_rtol,
    simulate_members,
)
from ..study.plan import plan_of
from ..study.simulator import Request, Simulator
from ..study.study import Study
from .chunks import run_chunks
from .compute import Compute as Compute
from .precision import TIGHTEST_RTOL, PrecisionCheck, checked
from .task import Arrays, Capacity

# The most members in one call of the pool, and the most numbers that it may hold for them.
_CPU_ROWS, _CPU_CELLS = 8192, 6_000_000
_ACCELERATOR_ROWS, _CPU_ROWS_WITH_SLOPES = 131_072, 256
_FEWEST_ROWS, _CPU_FEWEST, _CPU_FIRST = 4, 32, 256
_MANY_MEMBERS = 500  # which repay the half minute that a plant's fused step takes to compile


class Runs(NamedTuple):
    """Members are on the first axis. One that failed has a `status` other than 0, and NaN."""

    indicators: np.ndarray  # member, indicator
    status: np.ndarray
    times: np.ndarray  # member, time
    trajectories: np.ndarray  # member, time, output
    resumed: int  # members that were read from the checkpoint


def run_members(
    study: Study,
    names: Sequence[str],
    samples: np.ndarray,
    *,
    outputs: Sequence[str] = (),
    compute: Compute | None = None,
) -> Runs:
    """Run each row of `samples`, whose columns are the parameters `names`.

    The indicators are always kept, and the trajectories of `outputs` at the study's output times.
    """
    check_known("output", outputs, study.outputs)
    many, compute = len(samples) >= _MANY_MEMBERS, compute or Compute()
    task = Simulate(_bare(study), tuple(names), tuple(outputs), many=many)
    width, solver = task.points * (len(outputs) + 1), study.solver
    rtol = ensemble_rtol(task.study)
    is_single = solver.precision == "single"
    suits = is_single and solver.method in ("auto", "tsit5") and rtol >= TIGHTEST_RTOL
    found, resumed = _run(replace(task, single=suits), samples, width, compute)

    def in_double(members: np.ndarray, stage: str) -> Arrays:
        own = replace(compute.quiet(), checkpoint=None) if stage == "check" else compute.part(stage)
        again = task
        if stage == "stiff":  # The explicit solver would only give up once more.
            again = replace(task, study=task.study.replace(solver=replace(solver, method="stiff")))
        return run_chunks(again, np.asarray(samples, float)[members], own)[0]

    if is_single:
        unused = PrecisionCheck(len(samples), 0, np.nan, len(samples))
        compute.checks.append(checked(found, in_double, rtol) if suits else unused)
    return Runs(**found, resumed=resumed)


def in_precision(study: Study, precision: Any) -> Study:
    """The study with "single" or "double" as its solver's precision, or as it is for None."""
    if precision is None or precision == study.solver.precision:
        return study
    return study.replace(solver=replace(study.solver, precision=precision))


def run_gradients(
    study: Study,
    names: Sequence[str],
    samples: np.ndarray,
    along: Sequence[str],
    *,
    outputs: Sequence[str] = (),
    compute: Compute | None = None,
) -> tuple[Runs, Runs]:
    """As `run_members`, with a second `Runs` whose values have a last axis of slopes `along`."""
    check_known("output", outputs, study.outputs)
    task = Differentiate(
        _bare(study),
        tuple(names),
        tuple(outputs),
        along=tuple(along),
        is_few=len(samples) < FEWEST_FOR_LANES,
    )
    width = (task.points * len(outputs) + len(study.indicator_names)) * (len(along) + 1)
    found, resumed = _run(task, samples, width, compute)
    slopes = {name: found.pop(f"{name}_slopes") for name in ("indicators", "trajectories")}
    runs = Runs(**found, resumed=resumed)
    return runs, runs._replace(indicators=slopes["indicators"], trajectories=slopes["trajectories"])


def _run(
    task: Simulate, samples: np.ndarray, width: int, compute: Compute | None
) -> tuple[Arrays, int]:
    check_known("parameter", task.names, task.study.parameters)
    task.study.check_settable(task.names)
    samples = np.asarray(samples, float)
    if samples.ndim != 2 or samples.shape[1] != len(task.names) or not len(samples):
        raise InputError(
            f"the samples have the shape {samples.shape}. Give one or more rows, with a column "
            f"for each of the {len(task.names)} parameters."
        )
    remedy = "Ask for fewer members or outputs, or use a longer output.step."
    limits.check_limit("values", len(samples) * width, limits.ENSEMBLE_VALUES, remedy)
    return run_chunks(task, samples, compute or Compute())


def _bare(study: Study) -> Study:
    """The study without the data that a worker has no use for."""
    if study.experiments or study.settings:
        return study.replace(experiments=(), settings={})
    return study


@dataclass(frozen=True, eq=False)
class Simulate:
    """Turns a block of samples into results, in the lane pool."""

    study: Study
    names: tuple[str, ...]
    outputs: tuple[str, ...]
    single: bool = False
    many: bool = False

    @property
    def points(self) -> int:
        plan = plan_of(self.study)
        return len(plan.times(plan.values)) if self.outputs else 0

    @property
    def columns(self) -> list[int]:
        return [self.study.outputs.index(name) for name in self.outputs]

    def capacity(self) -> Capacity:
        """The most is the one number of rows compiled for this study. Fewer are padded."""
        plan = plan_of(self.study)
        sampled = self.outputs or plan.simulator.needs_samples or self.study.reactor is None
        times = plan.times(plan.values) if sampled else np.zeros(0)
        cells, states = map(int, _cells(plan.simulator, plan.request(plan.values, times)))
        cells += 4 * len(times) * max(len(self.study.outputs), states // 2)
        on_cpu = jax.default_backend() == "cpu"
        rows, budget = (
            (_CPU_ROWS, _CPU_CELLS) if on_cpu else (_ACCELERATOR_ROWS, accelerator_cells())
        )
        while rows > _FEWEST_ROWS and rows * cells * self.copies > budget:
            rows //= 2
        # Many rows fit only if runs are small, and those are quick.
        fewest = max(_CPU_FEWEST, min(rows // 16, _CPU_FIRST)) if on_cpu else MOST_LANES
        return Capacity(min(rows, fewest), rows)

    @property
    def copies(self) -> int:
        """Of each number that describes a run."""
        return 1

    def identity(self) -> Fingerprint:
        plan = plan_of(self.study)
        asked = {key: value for key, value in vars(self).items() if key != "study"}
        return fingerprint((plan.simulator, plan.values, plan.output, plan.solver, asked))

    def tolerance(self) -> float:
        # Over a whole run, errors grow to some tens of times those allowed in a step.
        return max(25 * ensemble_rtol(self.study), 1e-6)

    def __call__(self, samples: np.ndarray, rows: int, device: Any) -> Arrays:
        options = {"trajectories": bool(self.outputs), "rows": rows, "device": device}
        options |= {"single": self.single, "many": self.many}
        return self._kept(simulate_members(self.study, self.names, samples, **options))

    def _kept(self, found: Members) -> Arrays:
        return {
            "indicators": found.indicators,
            "status": found.status,
            "times": found.times,
            "trajectories": found.trajectories[:, :, self.columns],
        }


@dataclass(frozen=True, eq=False)
class Differentiate(Simulate):
    """Turns a block of samples into results and their slopes. A few go one after another."""

    along: tuple[str, ...] = ()
    is_few: bool = False

    @property
    def copies(self) -> int:
        return 1 + 2 * len(self.along)

    def capacity(self) -> Capacity:
        if self.is_few:
            return Capacity(1, _FEWEST_ROWS)
        fewest, most, _ = super().capacity()
        if jax.default_backend() == "cpu":
            fewest, most = min(fewest, _CPU_FEWEST), min(most, _CPU_ROWS_WITH_SLOPES)
        return Capacity(max(fewest // len(self.along), 1), most)

    def __call__(self, samples: np.ndarray, rows: int, device: Any) -> Arrays:
        options = {"trajectories": bool(self.outputs), "rows": rows, "device": device}
        found, slopes = map(
            self._kept,
            differentiate_members(self.study, self.names, samples, self.along, **options),
        )
        return found | {f"{name}_slopes": slopes[name] for name in ("indicators", "trajectories")}


@compiled
def _cells(simulator: Simulator, request: Request) -> tuple[int, int]:
    """How many numbers describe one run, and its states. Compiled, to be traced only once."""
    problem, _ = simulator.problem(request, False)
    return sum(x.size for x in jax.tree.leaves((request, problem))), problem.numbers.state.size
