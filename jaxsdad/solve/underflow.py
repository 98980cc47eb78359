"""Components under relative error control, such as biomass washing out, in single precision.

One that falls below `_LOST` is parked at `_PARKED`, where float32 still holds it, and may not fall
further. Its true value is then between 0 and `_LOST / _PARKED` times the stored one. The member
fails if it grows back, or if a result depends on where in that range it lies.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .problem import Problem

_SMALLEST_ATOL = 1e-30
_LOST, _REVIVED, _PARKED = 1e-23, 1e-24, 1e-29
_NEARLY_ZERO = 1e-140  # its square is not yet 0
_RELATIVE_DOUBT, _ABSOLUTE_DOUBT = 1e-5, 1e-10


def within_range(problems: Problem, relative: np.ndarray) -> Problem:
    """With tolerances that float32 holds. A member fails if another component needs a finer one."""
    is_too_fine = ((problems.atol < _SMALLEST_ATOL) & ~relative).any(axis=1)
    return problems._replace(
        atol=jnp.maximum(problems.atol, _SMALLEST_ATOL),
        max_steps=jnp.where(is_too_fine, 0, problems.max_steps),
    )


def parked(
    before: Array, after: Array, slope: Array, atol: Array, relative: np.ndarray
) -> tuple[Array, Array, Array]:
    """A step's state and slope with what is lost parked, and whether any has grown back."""
    relative = relative.reshape(-1, *[1] * (before.ndim - 1))
    is_watched = relative & (atol <= _SMALLEST_ATOL) & (before > 0)
    was_parked = before <= _REVIVED
    parks = is_watched & (after < jnp.where(was_parked, _PARKED, _LOST))
    # Its rate is taken to be in proportion to it.
    scaled = slope * (_PARKED / jnp.maximum(after, _PARKED))
    revived = (is_watched & was_parked & (after > _REVIVED)).any(0)
    return jnp.where(parks, _PARKED, after), jnp.where(parks, scaled, slope), revived


def in_doubt(results_of: Callable[[np.ndarray], Any], records: Any, relative: np.ndarray) -> Any:
    """Which members' results, arrays with members first, depend on a parked value in `records`."""
    records = np.asarray(records)
    relative = np.pad(relative, (0, records.shape[-1] - len(relative)))
    is_parked = relative & (records > 0) & (records <= _REVIVED)
    doubts = np.zeros(len(records), bool)
    if not is_parked.any():
        return doubts
    # Each component gets another factor, so that the ratio of two parked ones changes too.
    ramp = 1 + relative.cumsum() / (relative.sum() + 1)
    ends = (records * _LOST / _PARKED * ramp, _NEARLY_ZERO * (3 - ramp))
    highs, lows = (results_of(np.where(is_parked, end, records)) for end in ends)
    for high, low in zip(map(np.asarray, highs), map(np.asarray, lows), strict=True):
        with np.errstate(invalid="ignore"):
            differs = ~np.isclose(high, low, _RELATIVE_DOUBT, _ABSOLUTE_DOUBT, equal_nan=True)
        is_itself = np.isin(low, ends[1])
        doubts |= (differs | is_itself).any(axis=tuple(range(1, low.ndim)))
    return doubts
