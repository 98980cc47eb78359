"""Lanes that wait at their stops, large systems that must run in turn, and rows of padding."""

import dataclasses

import numpy as np
import pytest

import jaxsdad
from jaxsdad import Batch, Component, Dose, Model, Output, Process, Solver, Study
from jaxsdad.runtime import cache
from jaxsdad.runtime.fusion import fusing
from jaxsdad.solve import dispatch, lanes
from jaxsdad.study.members import differentiate_members, simulate_members

TIMES = np.array([0.0, 0.4, 1.0, 2.0])
SAMPLES = np.random.default_rng(0).uniform([0.1, 0.05], [8, 1.95], (37, 2))


def check_dosed_decay(name):
    """Each `name` makes another model, so that nothing compiled under a patch is shared."""
    model = Model({name: Component()}, {"k": 1.0}, {"decay": Process(f"k * {name}", {name: -1})})
    study = Study(
        model,
        Batch(2),
        initial={name: 1},
        parameters={"when": 1.0},
        doses=[Dose(name, 3, "when")],
        output=Output(times=TIMES.tolist()),
        solver=Solver(1e-8, method="tsit5"),
    )
    samples = np.vstack([SAMPLES, [-1e4, 1]])  # which overflows
    found = simulate_members(study, ["k", "when"], samples, trajectories=True, many=True)
    k, when = SAMPLES.T[..., None]
    exact = np.exp(-k * TIMES) + 3 * np.exp(-k * (TIMES - when)) * (when < TIMES)
    np.testing.assert_allclose(found.trajectories[:-1, :, 0], exact, 1e-6, 1e-9)
    assert (found.status != 0).tolist() == [False] * len(SAMPLES) + [True]


@pytest.fixture
def refused(monkeypatch):
    """Makes every system count as large, and the moves that are put in this list too large."""
    moves, fuse = [], fusing.fuse

    def unless_refused(move, *arguments, **options):
        return None if move.func in moves else fuse(move, *arguments, **options)

    monkeypatch.setattr(cache, "folder", lambda: None)
    monkeypatch.setattr(dispatch, "SMALL_SYSTEM", 0)
    monkeypatch.setattr(fusing, "fuse", unless_refused)
    return moves


@pytest.mark.parametrize("jump", ["fused", "plain"])
def test_lanes_wait_for_a_jump_that_is_too_costly_for_every_step(refused, monkeypatch, jump):
    refused += [lanes._advance, lanes._pass_stop][: 1 + (jump == "plain")]
    monkeypatch.delattr(dispatch, "_in_turn")
    check_dosed_decay(jump)


def test_a_large_system_whose_step_cannot_be_fused_runs_in_turn(refused, monkeypatch):
    refused += [lanes._advance, lanes._step]
    calls, in_turn = [], dispatch._in_turn
    monkeypatch.setattr(dispatch, "_in_turn", lambda *x: calls.append(x) or in_turn(*x))
    check_dosed_decay("unfused")
    assert calls


def test_lanes_record_every_sample_when_each_step_reaches_one():
    model = Model({"A": Component()}, {"k": 1.0}, {"decay": Process("k * A", {"A": -1})})
    times, k = np.linspace(0, 2, 43), np.geomspace(0.1, 100, 101)[:, None]
    study = Study(model, Batch(2), initial={"A": 1}, output=Output(times=times.tolist()))
    study = study.replace(solver=Solver(1e-8, method="tsit5"))
    found, slopes = differentiate_members(study, ["k"], k, ["k"], trajectories=True)
    assert found.steps[0] < 1.5 * len(times) < found.steps[-1]
    exact = np.exp(-k * times)
    np.testing.assert_allclose(found.trajectories[..., 0], exact, 1e-6, 1e-9)
    np.testing.assert_allclose(slopes.trajectories[..., 0, 0], -times * exact, 1e-6, 1e-9)


def test_blank_padding_does_not_choose_the_stiff_method():
    model = Model({"A": Component()}, {"k": 1.0}, {"decay": Process("k * A", {"A": -1})})
    study = Study(model, Batch(2), initial={"A": 1}, solver=Solver(method="stiff"))
    rates = np.linspace(0.1, 1, 1024)
    full, padded = (
        simulate_members(study, ["k"], rates[:real, None], trajectories=True, rows=len(rates))
        for real in (1024, 130)
    )
    np.testing.assert_array_equal(padded.steps, full.steps[:130])
    np.testing.assert_array_equal(padded.trajectories, full.trajectories[:130])
    np.testing.assert_allclose(full.trajectories[:, -1, 0], np.exp(-2 * rates), 1e-3)


@pytest.mark.slow
def test_the_pilot_is_the_same_in_lanes_and_in_turn():
    study = jaxsdad.load_study("mbr-pilot")
    study = study.replace(reactor=dataclasses.replace(study.reactor, cycles=16))
    samples = np.random.default_rng(0).uniform([0.1, 0.1], [0.3, 0.9], (20, 2))
    in_turn, double, single = (
        simulate_members(study, ["F_SS", "alpha"], samples, many=many, single=single).indicators
        for many, single in [(False, False), (True, False), (True, True)]
    )
    np.testing.assert_allclose(double, in_turn, 1e-5, equal_nan=False)
    np.testing.assert_allclose(single, in_turn, 2e-4)
    assert (single != double).all()
