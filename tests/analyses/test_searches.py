"""Searches that advance together: starts, refits and profiles, on any workers, and resumed."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from rise import NAMES, batch, noisy, study_of
from scipy import optimize, stats
from trickle import TIMES, line_fit

import jaxsdad
from jaxsdad import InputError, Noise, Parameter, Prior, fit
from jaxsdad.analyses.fit import bootstrap, levenberg, multistart
from jaxsdad.analyses.searches import Calculation, as_search, together
from jaxsdad.likelihood.batches import Effort
from jaxsdad.parallel.compute import Compute


def test_scipy_searches_ask_together_and_end_as_they_would_alone():
    def minimum(ask, start):
        return optimize.minimize(ask, start, jac=True, method="SLSQP").x

    def value_and_slope(x):
        return optimize.rosen(x), optimize.rosen_der(x)

    starts, sizes = [[-1.0, 2.0], [0.9, 0.9], [3.0, 0.0]], []
    searches = [as_search(lambda ask, start=start: minimum(ask, start)) for start in starts]
    found = together(searches, lambda _, xs: sizes.append(len(xs)) or map(value_and_slope, xs))
    np.testing.assert_array_equal(found, [minimum(value_and_slope, start) for start in starts])
    assert (sizes[0], sizes[-1]) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        together([as_search(lambda ask: 1 / ask("?"))], lambda *_: [0])


def test_calculations_are_done_together_and_do_not_split_a_round_of_questions():
    batches = []

    def doubled(numbers):
        batches.append(("doubled", numbers))
        return [2 * number for number in numbers]

    def search(times):
        number = 1
        for _ in range(times):
            number = yield Calculation(doubled, number)
        return (yield number)

    found = together(map(search, [2, 0, 1]), lambda *asked: batches.append(asked) or asked[1])
    assert found == [4, 1, 2]
    assert batches == [("doubled", [1, 1]), ("doubled", [2]), ([0, 1, 2], [4, 1, 2])]


def test_a_descent_is_loose_far_away_and_exact_at_the_end():
    cost, asked = jaxsdad.objective(study_of(), parameters=NAMES), []

    def answer(_, questions):
        asked.extend(questions)
        return levenberg.evaluations(cost, questions)

    (found,) = together([levenberg.descent(cost.space, cost.rtol, np.log([1.0, 5.0]))], answer)
    assert found.converged and found.best.rtol == 1e-8
    assert [each.rtol for each in asked[:3]] == [1e-4] * 3
    assert abs(cost.value_and_grad(found.best.x)[1]).max() < 1e-4


def test_a_point_over_its_step_budget_fails_alone():
    cost = jaxsdad.objective(study_of(), parameters=NAMES)
    found = cost.evaluate_many(
        np.log([[10, 0.5], [10, 1e5]]), None, Effort.for_all(2, 1e-4, 600, False)
    )
    assert found.ok.tolist() == [True, False]
    assert found.steps[1] == 600 and "step" in found.cause[1]


def test_leading_descents_that_ran_out_of_iterations_carry_on(monkeypatch):
    best = fit(study_of(), parameters=NAMES).best.value
    held = fit(study_of(), parameters=NAMES, starts=32, iterations=1).starts
    assert held.iterations.max() == 1 and held.objective[0] > best + 0.1
    monkeypatch.setattr(levenberg, "ITERATIONS", 1)
    found = fit(study_of(), parameters=NAMES, starts=32).starts
    assert found.iterations[0] > 1 and found.objective[0] == pytest.approx(best, abs=1e-3)
    np.testing.assert_array_equal(found.objective[1:], held.objective[1:])


@pytest.mark.parametrize(("others", "tries"), [([False], [5, 10, 20, 40]), ([True, False], [])])
def test_a_stiff_start_tries_the_explicit_solver_ever_more_rarely_or_among_stiff_ones_never(
    monkeypatch, others, tries
):
    cost, asked, real = jaxsdad.objective(study_of(), parameters=NAMES), [], levenberg.evaluations

    def stiff_and_slow(objective, questions, _):
        """Its gradient is a hundredth of the true one, so the descent crawls."""
        asked.append(questions[0].stiff)
        (found,) = real(objective, [questions[0]._replace(stiff=False)])
        return [dataclasses.replace(found, stiff=True, gradient=found.gradient / 100)]

    own = cost.evaluate(cost.start)
    monkeypatch.setattr(levenberg, "evaluations", stiff_and_slow)
    stiff = np.array([True, *others])
    starts = multistart.Points(np.tile(own.x, (len(stiff), 1)), stiff)
    multistart.descend_from(cost, own, starts, 45, Compute(1))  # one after another
    assert np.flatnonzero(np.logical_not(asked[:45])).tolist() == tries


def test_a_descent_leaves_an_explicit_solver_that_crawls_without_giving_up():
    cost, asked = jaxsdad.objective(study_of(), parameters=NAMES), []

    def answer(_, questions):
        asked.append(stiff := questions[0].stiff)
        (found,) = levenberg.evaluations(cost, [questions[0]._replace(stiff=False)])
        steps = 30_000 if len(asked) > 1 and not stiff else found.steps
        return [dataclasses.replace(found, stiff=stiff, steps=steps)]

    (found,) = together([levenberg.descent(cost.space, cost.rtol, np.log([1.0, 5.0]))], answer)
    assert found.converged and not any(asked[:2]) and sum(asked) > len(asked) / 2


def test_the_bootstrap_of_a_line_gives_student_intervals(tmp_path):
    data, estimates, errors = line_fit()
    found = fit(data, parameters=["a", "b"], bootstrap=600)
    scaled = (found.bootstrap.estimates - estimates) / errors
    for column in scaled.T:
        assert stats.kstest(column, stats.t(len(TIMES) - 2).cdf).pvalue > 0.01
    assert np.corrcoef(scaled.T)[0, 1] == pytest.approx(found.correlation[0, 1], abs=0.05)
    folder = found.save(tmp_path, report=False)
    table, refits = (pd.read_csv(folder / f"{name}.csv") for name in ("parameters", "bootstrap"))
    assert refits["converged"].all() and len(refits) == 600
    for end in ("low", "high"):
        assert (abs(table[f"bootstrap_{end}"] - table[end]) < 0.4 * errors).all()


def test_the_bootstrap_keeps_the_doubt_of_a_prior_and_of_a_ridge():
    extra = {"idle": Parameter(3.0), "unused": Parameter(2.0)}
    study, priors = study_of(parameters=extra), {"idle": Prior("log-normal", 3, 0.5)}
    found = fit(study, parameters=[*NAMES, *extra], priors=priors, bootstrap=24)
    assert np.log(found.bootstrap.estimates[:, 2]).std() == pytest.approx(0.5, rel=0.35)
    assert np.isnan(found.bootstrap.intervals["unused"]).all()
    assert any("24 refits" in warning for warning in found.summary()["warnings"])
    with pytest.raises(InputError, match="over the limit"):
        fit(study, parameters=NAMES, bootstrap=10**9)


def test_simulated_samples_have_the_fitted_noise_and_the_detection_limit():
    study = study_of(batch(np.maximum(noisy(), 3.5), censored=noisy() < 3.5))
    found = fit(study, parameters=NAMES, noise=Noise(0.1, "log"), bootstrap=8)
    assert found.bootstrap.converged.all()
    limits, random = bootstrap._detection_limits(found.objective.data), np.random.default_rng(0)
    fitted = (found.objective, found.best, found.precision, limits, random)
    samples = [bootstrap._simulated(*fitted) for _ in range(2000)]
    chance = stats.norm.cdf(np.log(3.5 / found.best.predictions) / 0.1)
    assert np.mean([each.censored for each in samples], axis=0) == pytest.approx(chance, abs=0.04)
    assert np.log([each.values[-1] for each in samples]).std() == pytest.approx(0.1, rel=0.05)


def stop_at(count):
    def progress(done, total):
        if count <= done < total:
            raise KeyboardInterrupt

    return progress


def test_a_stopped_fit_resumes_with_the_same_result_on_other_workers(tmp_path):
    options, seen = {"parameters": NAMES, "starts": 6, "bootstrap": 10}, []
    whole = fit(study_of(), **options, workers=1)
    with pytest.raises(KeyboardInterrupt):
        fit(study_of(), **options, workers=1, checkpoint=tmp_path, progress=stop_at(10))
    resumed = fit(
        study_of(), **options, workers=2, checkpoint=tmp_path, progress=lambda *x: seen.append(x)
    )
    assert resumed.estimates == whole.estimates and seen[-1] == (16, 16)
    np.testing.assert_array_equal(resumed.starts.estimates, whole.starts.estimates)
    np.testing.assert_array_equal(resumed.bootstrap.estimates, whole.bootstrap.estimates)
    other = fit(study_of(batch(noisy(1))), **options, checkpoint=tmp_path)
    assert other.starts.objective[0] == pytest.approx(other.best.value, abs=1e-3)


def test_stopped_profiles_resume(tmp_path, monkeypatch):
    whole = jaxsdad.identify(study_of(), parameters=NAMES, workers=1, checkpoint=tmp_path)
    monkeypatch.delattr("jaxsdad.analyses.identify.profiles.Walk")
    resumed = jaxsdad.identify(study_of(), parameters=NAMES, checkpoint=tmp_path)
    assert resumed.intervals == whole.intervals


def test_screening_gives_a_fitted_sigma_its_best_value():
    study = study_of(parameters={"spread": Parameter(1.0, 1e-5, 1e5)})
    cost = jaxsdad.objective(study, parameters=[*NAMES, "spread"], noise=Noise("2 * spread"))
    points = cost.start + np.random.default_rng(0).normal(size=(4, 3))
    moved, values, _ = cost.screen(points, Effort.for_all(4, 1e-8, np.inf, False))
    again, gradients = cost.value_and_grad(moved)
    assert values == pytest.approx(again, rel=1e-6) and abs(gradients[:, 2]).max() < 1e-5
    assert moved[:, :2] == pytest.approx(points[:, :2])
