"""The order of a run's stops."""

import jax
import numpy as np
import pytest

from jaxsdad.reactors.base import Events
from jaxsdad.study.schedule import merge


@pytest.mark.parametrize("count", [1, 20, 62, 63, 200])
def test_stops_are_in_time_order_and_ties_keep_their_own(count):
    times = np.random.default_rng(count).choice([0.5, 1.0, 2.0, 3.5, np.inf], count)
    stops = jax.jit(lambda x: merge([], Events(x, 0), 3.0, False))(times)
    order = np.argsort(times, kind="stable")
    np.testing.assert_array_equal(stops.times, np.sort([0.0, 3.0, *times]))
    np.testing.assert_array_equal(stops.slots[stops.slots > 0], order + 1)
    assert stops.last == 1 + (times < 3).sum()
