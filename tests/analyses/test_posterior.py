"""Every sampler, against the Student's t posterior of a regression and against quadrature."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats
from trickle import TIMES, line_fit

import jaxsdad
from jaxsdad import Component, InputError, Parameter, Prior, Process
from jaxsdad.analyses.posterior import independence
from jaxsdad.analyses.posterior.chains import superchains
from jaxsdad.analyses.posterior.coordinates import Coordinates
from jaxsdad.analyses.posterior.diagnostics import diagnosed
from jaxsdad.analyses.posterior.inference_data import variable_names

arviz = pytest.importorskip("arviz")
FREEDOM = len(TIMES) - 2
COUNTS = {
    "auto": {},
    "nuts": {"chains": 2, "draws": 3000, "warmup": 300},
    "chees": {"chains": 32, "draws": 250},
    "smc": {"draws": 2000},
}


def of_a_line(**options):
    # Distant bounds change nothing, unless the map that removes them is wrong.
    top = 9 if options.get("method") == "smc" else None
    bounded = {"a": Parameter(5, 0, 7, scale="linear"), "b": Parameter(2, 0, top, scale="linear")}
    data = line_fit()[0].replace(parameters=bounded)
    return jaxsdad.posterior(data, parameters=["a", "b"], **options)


@functools.cache
def sampled(method):
    return of_a_line(method=method, **COUNTS[method])


@pytest.fixture
def line():
    return sampled("auto"), *line_fit()[1:]


@pytest.mark.parametrize("method", COUNTS)
def test_the_posterior_is_students_t(method):
    result, (_, estimates, errors) = sampled(method), line_fit()
    assert result.settings.method == method.replace("auto", "independence")
    assert result.converged and result.divergences == 0
    for name, estimate, error in zip("ab", estimates, errors, strict=True):
        exact = stats.t(FREEDOM, estimate, error)
        assert stats.kstest(result.draws[name].ravel(), exact.cdf).statistic < 0.035
        assert exact.cdf(result.intervals[name]) == pytest.approx([0.025, 0.975], abs=0.01)
    scaled = FREEDOM * (result.fit.sigmas["y"] / result.draws["sigma[y]"].ravel()) ** 2
    assert stats.kstest(scaled, stats.chi2(FREEDOM).cdf).statistic < 0.035
    assert len(result.modes) == 1


def test_the_evidence_of_a_line_has_its_closed_form():
    result, matrix = sampled("smc"), np.column_stack([np.ones(len(TIMES)), TIMES])
    squares = np.linalg.lstsq(matrix, result.objective.data.value)[1][0]
    exact = special.gammaln(FREEDOM / 2) - FREEDOM / 2 * np.log(np.pi * squares)
    exact -= np.log(2 * 7 * 9) + np.linalg.slogdet(matrix.T @ matrix)[1] / 2
    assert result.evidence.log == pytest.approx(exact, abs=0.1)
    assert 0 < result.evidence.std_error < 0.1


def test_smc_weighs_both_modes_of_rates_that_can_be_swapped():
    def made(a, b):
        return 10 * (1 - (b * np.exp(-a * times) - a * np.exp(-b * times)) / (b - a))

    times, rates = np.linspace(0.5, 12, 20), dict.fromkeys("ab", Parameter(0.6, 0.01, 10))
    values = np.random.default_rng(1).normal(made(0.3, 1.2), 0.05)
    steps = {"a": Process("a * A", {"A": -1, "B": 1}), "b": Process("b * B", {"B": -1, "C": 1})}
    model = jaxsdad.Model(dict.fromkeys("ABC", Component()), rates, steps)
    measured = jaxsdad.Experiment("synthetic", [jaxsdad.Series("C", times, values)])
    study = jaxsdad.Study(model, initial={"A": 10}, experiments=[measured])
    priors = {"a": Prior("log-normal", 0.3, 1.0)}
    result = jaxsdad.posterior(
        study, parameters=["a", "b"], noise=0.05, priors=priors, method="smc"
    )

    logs = np.linspace(np.log(0.2), np.log(2), 500)
    a, b = np.meshgrid(np.exp(logs), np.exp(logs + 1e-6), indexing="ij")
    prior = stats.norm(np.log(0.3), 1.0)
    density = np.exp(stats.norm(made(a[..., None], b[..., None]), 0.05).logpdf(values).sum(axis=2))
    density *= prior.pdf(np.log(a)) / np.diff(prior.cdf(np.log([0.01, 10]))) / np.log(1000)
    weight = density[a < b].sum() / density.sum()
    assert 0.65 < weight < 0.8 and result.converged
    assert np.mean(result.draws["a"] < result.draws["b"]) == pytest.approx(weight, abs=0.025)
    assert [mode.weight for mode in result.modes] == pytest.approx([weight, 1 - weight], abs=0.025)
    assert result.modes[1].medians == pytest.approx({"a": 1.2, "b": 0.3}, rel=0.1)
    exact = np.log(density.sum() * (logs[1] - logs[0]) ** 2)
    assert result.evidence.log == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("method", ["independence", "chees", "smc"])
def test_the_draws_are_the_same_on_other_workers_and_after_a_stop(method, tmp_path, monkeypatch):
    options = {"method": method, "chains": 32 if method == "chees" else 4, "warmup": 30}
    options["draws"] = 30 if method == "chees" else 300
    calls, predict = [], jaxsdad.likelihood.predictor.Predictor.pick

    def counted(predictor, values, *rest, **options):
        calls.append(len(values))
        return predict(predictor, values, *rest, **options)

    def stop(done, total):
        if done >= total / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(jaxsdad.likelihood.predictor.Predictor, "pick", counted)
    whole, runs = of_a_line(workers=1, **options), sum(calls)
    with pytest.raises(KeyboardInterrupt):
        of_a_line(workers=2, checkpoint=tmp_path, progress=stop, **options)
    calls.clear()
    np.testing.assert_equal(of_a_line(workers=3, checkpoint=tmp_path, **options).draws, whole.draws)
    assert sum(calls) < 0.7 * runs


def test_auto_follows_gradients_where_proposals_are_poor(monkeypatch):
    monkeypatch.setattr(independence, "LEAST_EFFICIENCY", 1.0)
    result = of_a_line(chains=32, draws=20, warmup=20)
    assert result.settings.method == "chees" and result.draws["a"].shape == (32, 20)


def test_many_short_chains_pass_unless_they_remember_their_starts_or_drift():
    random, starts = np.random.default_rng(0), superchains(512)
    draws = random.normal(size=(512, 20))
    for at in range(1, 20):
        draws[:, at] = 0.6 * draws[:, at - 1] + 0.8 * draws[:, at]
    assert arviz.rhat(draws) > 1.05
    assert diagnosed(draws, starts).r_hat < 1.01
    for wrong in (
        draws + starts[:, None] / 8,
        draws * (1 + starts[:, None] / 4),
        draws + np.arange(20) / 20,
    ):
        assert diagnosed(wrong, starts).r_hat > 1.01


def test_arviz_keeps_a_parameter_that_is_named_like_a_dimension():
    names = variable_names(["draw", "chain", "k[a/b]", "k[a_b]"])
    kept = arviz.from_dict(posterior=dict.fromkeys(names, np.zeros((2, 5)))).posterior
    assert list(kept.data_vars) == names and len(names) == 4


def test_arviz_is_imported_without_a_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    code = "from jaxsdad.analyses.posterior.inference_data import arviz; arviz().rhat"
    variables = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "file/cache")}
    subprocess.run([sys.executable, "-c", code], env=variables, check=True, timeout=120)


def test_the_bands_are_the_regression_ones(line):
    (band,), (exact,) = line[0].bands, line[0].fit.bands
    for kind in ("confidence", "prediction"):
        ends = np.array([np.interp(band.times, exact.times, end) for end in getattr(exact, kind)])
        assert np.abs((getattr(band, kind) - ends) / np.ptp(ends, axis=0)).max() < 0.08


def test_the_saved_file_opens_in_arviz(line, tmp_path):
    result = line[0]
    result.save(tmp_path)
    opened = arviz.from_netcdf(tmp_path / "posterior.nc")
    np.testing.assert_array_equal(opened.posterior["a"], result.draws["a"])
    a, b, sigma = (result.draws[name][1, 7] for name in ("a", "b", "sigma[y]"))
    expected = stats.norm(a + b * TIMES, sigma).logpdf(opened.observed_data["measured value"])
    np.testing.assert_allclose(opened.log_likelihood["measured value"][1, 7], expected, atol=1e-5)


@pytest.mark.parametrize("bounds", [(None, 5.0), (5.2, None), (4.0, 5.0), (None, None)])
def test_each_kind_of_bound_has_its_jacobian(bounds):
    data = line_fit()[0].replace(parameters={"a": Parameter(5, *bounds, scale="linear")})
    coordinates = Coordinates.around(jaxsdad.fit(data, parameters=["a", "b"], noise=0.3))

    def excess(free):
        moved = [coordinates.split(free + step)[0] for step in (*1e-6 * np.eye(2), 0)]
        volume = np.linalg.det(np.array(moved[:2]) - moved[2])
        assert (bounds[0] or -np.inf) < moved[2][0] < (bounds[1] or np.inf)
        return np.log(abs(volume)) - coordinates.split(free)[2]

    assert excess(np.array([2.0, 1.0])) == pytest.approx(excess(np.array([-3.0, 0.5])), abs=1e-4)


def test_a_posterior_without_limits_is_refused():
    with pytest.raises(InputError, match=r"only b/c is determined.*no posterior"):
        jaxsdad.posterior(line_fit()[0], parameters=["b", "c"])


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "blackjax", None)
    with pytest.raises(InputError, match=r"jaxsdad\[posterior\]"):
        jaxsdad.posterior(line_fit()[0], parameters=["a", "b"])
