"""A single run, tangents, reverse mode, an ensemble and a fit give the same numbers."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxsdad
from jaxsdad import Batch, Component, Experiment, Model, Output, Process, Series, Study, library
from jaxsdad.study.plan import plan_of

QUICK = ["thiosulfate"]
EXAMPLES = [
    pytest.param(name, marks=[] if name in QUICK else [pytest.mark.slow])
    for name in library.example_names()
]


def assert_routes_agree(study):
    output, plan = study.outputs[0], plan_of(study)
    early = float(np.quantile(plan.times(plan.values), 0.1))
    study = study.replace(
        indicators={**study.indicators, "last": f"final({output}) + at({output}, {early})"},
        solver=dataclasses.replace(study.solver, rtol=1e-8),
        settings={},
        experiments=(),
    )
    single = jaxsdad.simulate(study)
    indicators = np.array([*single.indicators.values()])
    names = [n for n, value in study.values.items() if value and n not in study.derived][:8]

    def assert_close(found, expected, rtol=1e-5):
        np.testing.assert_allclose(found, expected, rtol, rtol * 1e-2 * np.abs(expected).max())

    run, slopes = jaxsdad.jacobian(study, names)
    assert_close(run.trajectory, single.trajectory)
    assert_close([*run.indicators.values()], indicators)

    values = {name: study.values[name] for name in names}
    scales = np.array([*values.values()])
    gradient = jax.grad(lambda p: sum(jaxsdad.simulate(study, p).indicators.values()))(values)
    forward = sum(slopes.indicators.values()) * scales
    assert_close([gradient[name] for name in names] * scales, forward, 1e-3)

    samples = {name: np.full(16, value) for name, value in values.items()}
    members = jaxsdad.ensemble(study, samples=samples, bands=False, workers=1)
    assert_close([members[name][-1] for name in single.indicators], indicators)

    rows = np.unique(np.linspace(0, len(single.times) - 1, 5).astype(int))
    series = Series(output, single.times[rows], single[output][rows] + 1)
    measured = study.replace(experiments=[Experiment("run", [series])])
    objective = jaxsdad.objective(measured, parameters=names, noise=1.0)
    error = 1e-5 * np.abs(single[output]).max()
    np.testing.assert_allclose(np.abs(objective.residuals(objective.start)), 1, atol=error)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_route_agrees_on_each_example(name):
    study = jaxsdad.load_study(name)
    assert_routes_agree(study.for_experiment(study.experiments[0]) if study.experiments else study)


def test_a_batch_with_no_duration_ends_at_its_last_output_time_on_every_route():
    model = Model({"S": Component()}, {"k": 0.5}, {"decay": Process("k * S", {"S": -1})})
    study = Study(model, Batch(), initial={"S": 1}, output=Output(times=[1, 4]))
    assert jaxsdad.simulate(study)["S"][-1] == pytest.approx(np.exp(-2), rel=1e-5)
    assert_routes_agree(study)


def test_reverse_mode_warns_if_it_runs_out_of_steps_where_the_run_does_not():
    """The state is at rest, and only its derivatives move."""
    model = Model({"S": Component()}, {"k": 0.5}, {"relax": Process("k * (1 - S)", {"S": 1})})
    solver = jaxsdad.Solver(1e-10, max_steps=20, method="tsit5")
    study = Study(model, Batch(20), initial={"S": 1}, output=Output(times=[20]), solver=solver)
    assert jaxsdad.simulate(study)["S"][-1] == 1
    with pytest.warns(RuntimeWarning, match="reverse mode ran out of steps"):
        slope = jax.grad(lambda k: jaxsdad.simulate(study, {"k": k})["S"][-1])(0.5)
    assert np.isnan(slope)
