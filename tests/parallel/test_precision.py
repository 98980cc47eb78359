import json

import decay
import numpy as np
import pytest

import jaxsdad
from jaxsdad import Batch, Component, Model, Process, Solver, Study
from jaxsdad.cli import run
from jaxsdad.parallel import engine


def both(study, **options):
    return [jaxsdad.ensemble(study, bands=False, precision=p, **options) for p in ("single", None)]


def test_single_precision_is_used_and_checked():
    single, double = both(decay.study(), size=1000)
    np.testing.assert_allclose(single["left"], single["start"] * np.exp(-2 * single["k"]), 1e-3)
    assert (single["left"] == single["left"].astype("float32")).all()
    assert (single["left"] != double["left"]).all() and double.precision_check is None
    members, checked, difference, in_double = single.precision_check
    assert (members, in_double) == (1000, 0) and checked >= 128 and 0 < difference < 1e-3


def test_a_large_difference_puts_every_member_in_double(monkeypatch):
    def spoilt(*arguments, simulate=engine.simulate_members, **options):
        found = simulate(*arguments, **options)
        # Only the largest results are wrong, and a random sample would hold none of them.
        wrong = options["single"] & (found.indicators > 5.2)
        return found._replace(indicators=found.indicators * (1 + wrong / 50))

    monkeypatch.setattr(engine, "simulate_members", spoilt)
    single, double = both(decay.study(), size=20_000)
    assert 0 < (double["left"] > 5.2).sum() < 30
    assert (single["left"] == double["left"]).all()
    assert "all results are from double" in single.summary()["warnings"][-1]


def turnover():
    """Biomass falls to exp(-k) and grows back to where it began."""
    process = Process("4 * k * (2 * time - 1) * X", {"X": 1})
    model = Model({"X": Component(tolerance="relative")}, {"k": 1.0}, {"turnover": process})
    options = {"indicators": {"back": "final(X)"}, "solver": Solver(method="tsit5")}
    return Study(model, Batch(1), initial={"X": 1}, **options)


def test_no_member_keeps_a_step_whose_error_estimate_was_small_by_chance():
    # In about one of 2,000, stages dip below zero in a step that is 12% wrong.
    single, double = both(turnover(), samples={"k": np.linspace(0.5, 4, 100_000)})
    assert single.precision_check.in_double == 0
    np.testing.assert_allclose([single["back"], double["back"]], 1, rtol=1e-3)


def test_members_that_underflow_run_in_double():
    depths = np.append(np.linspace(1, 2, 998), [110, 130])
    single, double = both(turnover(), samples={"k": depths})
    assert single.precision_check.in_double == 2
    np.testing.assert_allclose(single["back"], 1, rtol=0.02)
    assert (single["back"][-2:] == double["back"][-2:]).all()


def test_washed_out_biomass_costs_a_rerun_only_where_a_result_depends_on_it():
    parts = {name: Component(tolerance="relative") for name in "XY"}
    decays = {name: Process(f"k_{name} * {name}", {name: -1}) for name in "XY"}
    model = Model(parts, {"k_X": 1.0, "k_Y": 1.0}, decays)
    indicators = {"share_of_X": "final(X / (X + Y))", "left": "final(Y)"}
    study = Study(model, Batch(1), initial={"X": 1, "Y": 1}, indicators=indicators)
    rates = np.array([[1, 2]] * 500 + [[120, 1], [120, 121], [1, 120]], float)
    single, double = both(study, samples={"k_X": rates[:, 0], "k_Y": rates[:, 1]})
    assert single.precision_check.in_double == 2
    np.testing.assert_allclose(single["share_of_X"], 1 / (1 + np.exp(rates @ [1, -1])), 2e-3, 1e-20)
    assert (single["left"][-2:] == double["left"][-2:]).all()


def test_a_tight_tolerance_stays_in_double():
    study = decay.study().replace(solver=Solver(1e-8, precision="single"))
    found = jaxsdad.ensemble(study, size=50, bands=False)
    assert found.precision_check.in_double == 50
    np.testing.assert_allclose(found["left"], found["start"] * np.exp(-2 * found["k"]), 3e-8)


@pytest.mark.parametrize("command", ["ensemble", "gsa"])
def test_the_commands_report_the_difference(command, tmp_path, capsys):
    line = [command, str(decay.write(tmp_path)), "--size", "256", "--no-report", "--out"]
    assert run([*line, str(tmp_path / "out"), "--precision", "single"]) == 0
    assert "ran in double too" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert 0 < summary["single_precision"]["difference"] < 1e-3
    assert run([*line, str(tmp_path / "out"), "--precision", "half"]) == 2


def test_stiff_members_go_straight_to_the_stiff_solver(monkeypatch):
    runs, simulate = [], engine.simulate_members

    def noted(study, names, samples, **options):
        runs.extend((study.solver.method, options["single"]) for k in samples[:, 0] if k > 100)
        return simulate(study, names, samples, **options)

    monkeypatch.setattr(engine, "simulate_members", noted)
    model = Model({"y": Component()}, {"k": 1.0}, {"follow": Process("k * (time - y)", {"y": 1})})
    study = Study(model, Batch(1), initial={"y": 1}, indicators={"end": "final(y)"})
    k = np.append(np.linspace(1, 2, 98), [1e6, 1e7])
    found = jaxsdad.ensemble(study, samples={"k": k}, bands=False, precision="single")
    np.testing.assert_allclose(found["end"], 1 - 1 / k + (1 + 1 / k) * np.exp(-k), 1e-3)
    assert runs == [("auto", True)] * 2 + [("stiff", False)] * 2
    assert found.precision_check.in_double == 2


def test_an_absolute_tolerance_too_fine_for_single_precision_is_kept_in_double():
    study = decay.study().replace(solver=Solver(atol=1e-60))
    samples = {"volume": [0.01] * 40}
    found = jaxsdad.ensemble(study, samples=samples, bands=False, precision="single")
    assert found.precision_check.in_double == 40
    assert abs(found["left"]).max() < 1e-55


def test_a_model_with_switches_is_checked_at_its_tighter_tolerance():
    process = Process("k * (y > 0.5)", {"y": -1})
    study = Study(Model({"y": Component()}, {"k": 1.0}, {"drain": process}), Batch(1))
    assert engine.Simulate(study, ("k",), ()).tolerance() == pytest.approx(25 * 1e-5)
    assert engine.Simulate(decay.study(), ("k",), ()).tolerance() == pytest.approx(25 * 2e-4)


def test_short_phases_late_in_a_run_keep_their_length():
    # Around day 1,000 float32 counts in steps of 6e-5, which is 6% of this phase.
    making = Process("k * (time >= 1000) * (time < 1000.001)", {"made": 1})
    model = Model({"made": Component()}, {"k": 1.0}, {"make": making})
    study = Study(model, Batch(1001), indicators={"total": "final(made)"})
    k = np.linspace(1, 2, 100)
    found = jaxsdad.ensemble(study, samples={"k": k}, bands=False, precision="single")
    assert found.precision_check.in_double == 0
    np.testing.assert_allclose(found["total"], 0.001 * k, 1e-5)
