"""The steps of many descents, worked out together."""

import numpy as np
import pytest
from rise import NAMES, study_of
from scipy import optimize

import jaxsdad
from jaxsdad import Parameter
from jaxsdad.analyses.fit.trust_region import QuadraticModel
from jaxsdad.analyses.searches import together
from jaxsdad.likelihood.evaluation import Evaluation
from jaxsdad.likelihood.space import Space, Unknown

SPACE = Space(tuple(Unknown(n, n, Parameter(1.0, 0.1, 10), None) for n in "abcd"))


def random_models(count, **options):
    """Some lack a rank, some hold a coordinate still, and some start on a bound."""
    random = np.random.default_rng(0)
    for at in range(count):
        root = random.normal(size=(7, 4)) * [1, 3, 0.1, at % 3 > 0]
        x = np.clip(random.normal(0, 1.5, 4), SPACE.low, SPACE.high)
        gradient = root.T @ random.normal(size=7)
        point = Evaluation(x, 0.0, gradient=gradient, curvature_root=root)
        more = np.diag(random.random(4)) if at % 4 == 0 else None
        yield QuadraticModel(SPACE, point, np.arange(4) != at % 7, more, **options)


def steps_of(models, radius):
    return together([model.step(radius) for model in models], None)


@pytest.mark.parametrize("interior", [False, True])
def test_a_step_keeps_to_its_limits_and_is_the_same_in_any_company(interior):
    models = list(random_models(40, interior=interior))
    alone = [steps_of([model], 2.0)[0] for model in random_models(40, interior=interior)]
    for model, step, own in zip(models, steps_of(models, 2.0), alone, strict=True):
        np.testing.assert_allclose(step.move, own.move, atol=1e-10)
        assert step.gain > 0 and step.length <= 1.05 * 2.0 and not step.move[~model.free].any()
        share = (0.95 if interior else 1) + 1e-9
        assert (step.move >= share * (SPACE.low - model.point.x)).all()
        assert (step.move <= share * (SPACE.high - model.point.x)).all()


def test_a_step_that_meets_no_bound_is_the_best_of_its_length():
    models, checked = list(random_models(40)), 0
    for model, step in zip(models, steps_of(models, 0.2), strict=True):
        point = model.point
        if (abs(point.x) > SPACE.high - 0.25).any():
            continue
        root = np.vstack([point.curvature_root, *([] if model.more is None else [model.more])])

        def change(move, point=point, root=root, free=model.free):
            return point.gradient @ (move * free) + np.sum((root @ (move * free)) ** 2) / 2

        within = {"type": "ineq", "fun": lambda move, step=step: step.length**2 - move @ move}
        peer = optimize.minimize(change, np.zeros(4), constraints=within, tol=1e-12)
        assert [step.gain, -change(step.move)] == pytest.approx([-peer.fun] * 2, rel=1e-5)
        checked += 1
    assert checked > 10


def test_without_curvature_a_step_goes_straight_downhill():
    point = Evaluation(np.zeros(4), 0.0, gradient=np.ones(4), curvature_root=np.zeros((2, 4)))
    (step,) = steps_of([QuadraticModel(SPACE, point, np.ones(4, bool))], 1.0)
    assert step.move == pytest.approx([-0.5] * 4) and step.gain == pytest.approx(2)


def test_starts_that_keep_off_the_bounds_still_find_an_optimum_on_one():
    study = study_of()
    capped = study.replace(parameters={**study.parameters, NAMES[1]: Parameter(0.1, 0.01, 0.2)})
    one, many = (jaxsdad.fit(capped, parameters=NAMES, starts=count) for count in (1, 8))
    assert many.on_bounds == one.on_bounds and len(one.on_bounds) == 1
    assert many.estimates == pytest.approx(one.estimates, rel=1e-6)
    assert many.starts.converged.all()
    assert many.starts.objective == pytest.approx([one.best.value] * 8, abs=2e-3)
