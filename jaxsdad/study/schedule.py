"""Events and samples merged into the solver's list of stops."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..model.rate_laws import Value
from ..reactors.base import NEVER, SAME_INSTANT, Events, Order
from .tracked import packed_kind

_SMALLEST_BUCKET, _FINER_BUCKETS_FROM = 64, 1024
_MOST_TO_COUNT = 64


class Stops(NamedTuple):
    times: Array
    amounts: Array
    kinds: Array
    slots: Array
    last: Array


def bucket(count: int) -> int:
    """A round size of at least `count`. Runs padded to it share their compiled code."""
    size = _SMALLEST_BUCKET
    while size < count:
        size *= 4 if size < _FINER_BUCKETS_FROM else 2
    return size


def merge(events: Sequence[Events], samples: Events, end: Value, padded: bool) -> Stops:
    """The start, then every stop in order. Samples go to slots 1, 2, ..."""
    groups = [Events(0.0, -NEVER), Events(end, Order.END), samples, *events]
    flat = [[jnp.ravel(part) for part in jnp.broadcast_arrays(*group)] for group in groups]
    times, order, kinds, amounts, marks = (
        jnp.concatenate(parts) for parts in zip(*flat, strict=True)
    )
    position = jnp.arange(len(times))
    slots = jnp.where((position >= 2) & (position < 2 + len(flat[2][0])), position - 1, -1)
    instant = SAME_INSTANT * jnp.where(end > 0, end, 1.0)
    ranking = _ranking(lax.stop_gradient(times + order * instant))
    columns = (times.astype(float), amounts.astype(float), packed_kind(kinds, marks), slots)
    padding = 2 * bucket(len(times) // 2 + 1) - len(times) if padded else 0
    times, amounts, kinds, slots = (jnp.pad(column[ranking], (0, padding)) for column in columns)
    return Stops(
        times, amounts, kinds.astype(jnp.int32), slots.astype(jnp.int32), jnp.argmax(ranking == 1)
    )


def _ranking(keys: Array) -> Array:
    """A stable `argsort`. For a few keys, counting is faster, and can be part of a kernel."""
    if len(keys) > _MOST_TO_COUNT:
        return jnp.argsort(keys, stable=True)
    keys, at = jnp.where(jnp.isnan(keys), jnp.inf, keys), jnp.arange(len(keys))
    places = jnp.where(at < at[:, None], keys <= keys[:, None], keys < keys[:, None]).sum(axis=1)
    return ((places == at[:, None]) * at).sum(axis=1)
