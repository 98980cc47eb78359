"""`posterior`: draws from the Bayesian posterior, their diagnostics and their predictions."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...errors import InputError, require
from ...likelihood.objective import Objective
from ...likelihood.settings import FitSettings
from ...parallel.compute import Compute
from ...result import Result
from ...study.plan import DEFAULT_RTOL
from ...study.study import Study
from ..design.planned import fit_with_information
from ..fit.bands import Band
from ..fit.result import Fit
from ..keywords import analysis
from . import independence, smc
from .chains import Chains, Sampled, run_groups, superchains
from .chees import Chees, group_count
from .coordinates import Coordinates
from .density import Density
from .diagnostics import MOST_R_HAT, Diagnostics, all_diagnosed
from .inference_data import arviz, inference_data
from .mixture import Mixture
from .nuts import Nuts
from .predictive import Predictive, predictive
from .settings import FEWEST_FOR_CHEES, PosteriorSettings

_LEAST_MODE = 0.01


class Evidence(NamedTuple):
    """The natural logarithm of the marginal likelihood, and that logarithm's standard error."""

    log: float
    std_error: float


class Mode(NamedTuple):
    """A cluster of draws: its share of them, and its median of each parameter."""

    weight: float
    medians: dict[str, float]


@dataclass(frozen=True, eq=False)
class Posterior(Result):
    """Draws from a posterior, with their diagnostics and predictions.

    Attributes:
        study: The study that was sampled.
        settings: Those that were used. Their `method` is the sampler that gave the draws.
        draws: Each parameter by chain and draw, and each estimated sigma as "sigma[output]".
        medians: The median of each.
        intervals: The central 95% of each.
        diagnostics: The `r_hat`, `ess_bulk` and `ess_tail` of each.
        converged: Whether all the diagnostics pass.
        divergences: How many draws diverged.
        statistics: The sampler's own, by chain and draw, under ArviZ's names.
        bands: Each measured output's median, and its 95% credible and predictive bands.
        fit: The best fit.
        modes: The `weight` and `medians` of each mode. Only smc looks for more than one.
        evidence: From smc, the `log` of the marginal likelihood and its `std_error`.
        pareto_k: From the independence sampler, the tail index of its importance weights.
        unsolved: For those two, the share of the points tried whose runs failed.

    Methods:
        to_arviz: The draws, data and pointwise likelihood as an `InferenceData`.

    Example: `found.converged, found.intervals["k1"], found.draws["k1"].mean()`.
    """

    report_module: ClassVar[str] = "posterior"

    study: Study = field(repr=False)
    settings: PosteriorSettings
    draws: dict[str, np.ndarray] = field(repr=False)
    diagnostics: dict[str, Diagnostics]
    fit: Fit = field(repr=False)
    objective: Objective = field(repr=False)
    chains: Chains = field(repr=False)
    evidence: Evidence | None = None
    pareto_k: float | None = None
    unsolved: float = 0.0
    _workers: int | None = field(default=None, repr=False)

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        return self.chains.statistics

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    @property
    def medians(self) -> dict[str, float]:
        return {name: float(np.median(draws)) for name, draws in self.draws.items()}

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The central 95% of the draws."""
        ends = {name: np.quantile(draws, [0.025, 0.975]) for name, draws in self.draws.items()}
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}

    @property
    def converged(self) -> bool:
        """No divergence, every R-hat at most 1.01, and 100 effective draws for each start."""
        is_covered = self.pareto_k is None or self.pareto_k <= independence.MOST_PARETO_K
        return (
            is_covered
            and not self.divergences
            and all(
                each.r_hat <= MOST_R_HAT and min(each[1:]) >= enough_draws(self.settings)
                for each in self.diagnostics.values()
            )
        )

    @cached_property
    def modes(self) -> list[Mode]:
        """The clusters of draws with at least 1% of them, largest first. Mostly there is one."""
        x = self.chains.x.reshape(-1, self.chains.x.shape[-1])
        labels = Mixture.fit(x).modes(x) if self.evidence else np.zeros(len(x), int)
        weights = np.bincount(labels) / len(x)
        return [
            Mode(
                float(weights[at]),
                {n: float(np.median(d.ravel()[labels == at])) for n, d in self.draws.items()},
            )
            for at in np.argsort(-weights)
            if weights[at] >= _LEAST_MODE
        ]

    @cached_property
    def predictive(self) -> Predictive:
        return predictive(self.objective, self.chains, self.settings.seed, Compute(self._workers))

    @property
    def bands(self) -> list[Band]:
        """Each measured output's median, and its 95% credible and predictive bands."""
        return self.predictive.bands

    def to_arviz(self) -> Any:
        """An `InferenceData` with the draws, data, predictive draws and pointwise likelihood."""
        pointwise = self.predictive.replicates, self.predictive.log_likelihood
        return inference_data(self.objective, self.draws, self.statistics, *pointwise)


@analysis(PosteriorSettings)
def posterior(study: Study, settings: PosteriorSettings, compute: Compute) -> Posterior:
    """Sample the Bayesian posterior, with the likelihood and priors of `fit`.

    A parameter without a prior is uniform on its search scale, and an estimated sigma on its
    logarithm.

    Example: `posterior(load_study("sulfur-fit")).intervals`.
    """
    require("blackjax", "posterior")
    arviz()
    fitting = FitSettings.of(
        study, parameters=settings.parameters, noise=settings.noise, priors=settings.priors
    )
    posed = study.replace(settings={**study.settings, "fit": fitting})
    fitted = fit_with_information(posed, None, None, compute.quiet())
    _check_proper(fitted)
    # A sampler's own scatter dwarfs the error of the usual tolerance.
    solver = dataclasses.replace(study.solver, rtol=study.solver.rtol or _tolerance(fitted))
    density = Density(study.replace(solver=solver), fitting)
    with compute.connected() as compute:
        return _sample(study, fitted, density, settings, compute)


def enough_draws(settings: PosteriorSettings) -> int:
    """The least effective sample size to trust."""
    return 100 * int(_starts(settings)[-1] + 1)


def _starts(settings: PosteriorSettings) -> np.ndarray:
    chains = settings.counts.chains
    return np.arange(chains) if settings.method == "smc" else superchains(chains)


def _sample(
    study: Study, fit: Fit, density: Density, asked: PosteriorSettings, compute: Compute
) -> Posterior:
    def result(settings: PosteriorSettings, found: Sampled) -> Posterior:
        objective, chains = density.objective, found.chains
        names = [*objective.space.names, *(f"sigma[{name}]" for name in objective.estimated)]
        columns = np.concatenate([objective.space.values(chains.x), chains.sigmas], axis=-1)
        columns = np.moveaxis(columns, -1, 0)
        judged = all_diagnosed(columns, _starts(settings), compute.workers)
        draws = dict(zip(names, columns, strict=True))
        diagnostics = dict(zip(names, judged, strict=True))
        more = _evidence(found.log_evidences), found.pareto_k, found.failed, compute.workers
        return Posterior(study, settings, draws, diagnostics, fit, objective, chains, *more)

    method, coordinates = asked.method, Coordinates.around(fit)
    if method == "smc":
        return result(asked.for_method(method), smc.sample(density, asked, compute))
    if method in ("auto", "independence"):
        settings = asked.for_method("independence")
        proposal = independence.learn(density, coordinates, settings, compute)
        if method != "auto" or proposal.efficiency >= independence.LEAST_EFFICIENCY:
            found = result(settings, independence.sample(density, proposal, settings, compute))
            if method != "auto" or _is_sound(found):
                return found
        method = "nuts" if (asked.chains or math.inf) < FEWEST_FOR_CHEES else "chees"
    settings = asked.for_method(method)
    chains, warmup, _ = settings.counts
    given = (density, coordinates, settings.acceptance, warmup)
    if method == "chees":
        groups = group_count(chains)
        stepper: Chees | Nuts = Chees(*given, -(-chains // groups))
    else:
        solver, needed = study.solver.method, "stiff" if fit.best.stiff else "tsit5"
        stepper, groups = Nuts(*given, needed if solver == "auto" else solver), chains
    return result(settings, Sampled(run_groups(stepper, groups, settings, compute)))


def _is_sound(found: Posterior) -> bool:
    """Converged, or short of that only because few draws were asked for."""
    count = found.statistics["lp"].size
    is_short = count < 4 * enough_draws(found.settings)
    mixes = all(each.ess_bulk > count / 10 for each in found.diagnostics.values())
    return found.converged or (is_short and mixes)


def _evidence(logs: np.ndarray | None) -> Evidence | None:
    if logs is None:
        return None
    each = np.exp(logs - logs.max())
    error = each.std(ddof=1) / math.sqrt(len(each)) / each.mean()
    return Evidence(float(logs.max() + np.log(each.mean())), float(error))


def without_limits(fit: Fit) -> list[str]:
    """The parameters that have neither a prior's tails nor both bounds."""
    space = fit.objective.space
    bounded = np.isfinite(space.point(space.ranges)).all(axis=0)
    return [
        each.name
        for each, has_bounds in zip(space.unknowns, bounded, strict=True)
        if not (has_bounds or (each.prior and each.prior.shape))
    ]


def _check_proper(fit: Fit) -> None:
    loose = set(without_limits(fit))
    for group in fit.fisher.groups if fit.fisher else ():
        if len(loose.intersection(group.names)) > group.rank:
            raise InputError(
                f"{group}, and nothing else limits {' or '.join(group.names)}, so there is no "
                f"posterior. Give {' and '.join(group.redundant)} a prior or a min and a max, or "
                "leave it out of the fit."
            )


def _tolerance(fit: Fit) -> float:
    """The usual one, unless the data are so exact that it would show in the likelihood."""
    signal = float(np.linalg.norm(fit.best.predictions / fit.best.sigma))
    return float(np.clip(0.01 / (signal or 1), 1e-10, DEFAULT_RTOL))
