"""What the solver is given and what it returns."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..runtime.static import Static
from .linear import SMALL_SYSTEM, Factors, system_of

Method = Literal["auto", "tsit5", "stiff", "bdf", "rodas4"]
NO_CROSSING_YET = -1e30
STRICTLY = 1e-300  # taken from a guard that must stay above 0, so that 0 counts as crossed


class Dynamics(Static, ABC):
    """Rates between stops and jumps at them, for one member.

    It holds no parameter values: those arrive in `constants`. `held` are numbers that change only
    in jumps. A subclass is a `dataclass(frozen=True, eq=False)`.
    """

    @abstractmethod
    def rates(self, time: Any, state: Array, held: Array, constants: Array) -> Sequence[Any]:
        """d(state)/dt as numbers and flat arrays, to be laid end to end.

        The solver joins them itself, so that members or tangents can lie along the last axis.
        """

    @abstractmethod
    def jump(
        self, kind: Array, amount: Array, time: Any, state: Array, held: Array, constants: Array
    ) -> tuple[Sequence[Any], Sequence[Any]]:
        """The state and held values after an event, in pieces. A `kind` below 1 is no event."""

    @abstractmethod
    def floored(self) -> np.ndarray:
        """Which states the rates read as zero once negative. A step may not overshoot those."""

    def relative(self) -> np.ndarray:
        """Which states are controlled by their relative error alone."""
        return np.zeros_like(self.floored())

    def guards(self, time: Any, state: Array, held: Array, constants: Array) -> Array:
        """Margins that stay at 0 or above while the held modes are the right ones.

        Where there are any, the last held value is the solver's: the time of the last crossing.
        """
        return jnp.zeros(0)

    def guard_bounds(
        self, start: Any, end: Any, state: Array, held: Array, constants: Array
    ) -> Array:
        """A lower bound of each guard between two times, or infinity where none is known."""
        return jnp.full_like(self.guards(start, state, held, constants), jnp.inf)

    def switch(
        self, waiting: Array, time: Any, state: Array, held: Array, constants: Array
    ) -> tuple[Array, Array, Array]:
        """The state, held values and status after a crossing. The `waiting` guards go later."""
        return state, held, jnp.zeros(())

    def factorise(
        self, time: Any, state: Array, held: Array, constants: Array, step: Array
    ) -> Factors:
        """Solvers for I - step * Jacobian and its transpose. They are sparse where that pays."""
        system = system_of(self, time, state, held, constants)
        factors = system.factorise(lambda y: self.rates(time, y, held, constants), state, step)
        return system.solvers(factors)

    def stiff_step_cost(self) -> float:
        """About how many explicit steps one stiff step costs. Large systems are mostly sparse."""
        return 3 + min(len(self.floored()), SMALL_SYSTEM) / 4


@dataclass(frozen=True, eq=False)
class Kernel(Static):
    """All that is compiled into a solve."""

    dynamics: Dynamics
    method: Any  # a `Method`, or a diffrax solver
    max_steps: int
    slots: int  # how many states are recorded
    single_precision: bool = False  # for the explicit solver's lanes
    second_order: bool = False  # the solve will be differentiated twice
    defers: bool = False  # under jit, the stiff method is compiled only once a run needs it
    # At a tight tolerance a fast mode can die out in the state and still hold back a tangent.
    probes_tangents: bool = False


class Numbers(NamedTuple):
    """The differentiable inputs. Entry 0 of `times` and `amounts` is the start; stops follow."""

    state: Array
    held: Array
    constants: Array
    times: Array
    amounts: Array


class Problem(NamedTuple):
    """One run. At each stop the state is recorded in its slot (-1 for none), then it jumps.

    The last stop has neither slot nor event.
    """

    numbers: Numbers
    kinds: Array
    slots: Array
    last_stop: Array  # the stops after it are padding; 0 skips the run
    rtol: Array
    atol: Array
    max_step: Array
    max_steps: Array  # this run's budget, where that is under the kernel's limit


class Status(enum.IntEnum):
    """How a run ended.

    Codes from INVALID up count the study's own checks of its numbers, and from VIOLATED up the
    reactor's requirements on its state.
    """

    OK = 0
    STEP_LIMIT = 1
    STEP_TOO_SMALL = 2
    NOT_FINITE = 3
    STIFF = 4  # inside "auto" only: the explicit solver hands over
    OUTPUT_NOT_FINITE = 5
    CHATTERING = 6
    NEVER_MET = 7  # the condition of a first_time()
    INVALID = 100
    VIOLATED = 1_000_000


class Verdict(NamedTuple):
    """How a run went."""

    status: Array
    time: Array  # reached
    steps: Array  # attempted
    stiff: Array  # an implicit method finished it


class Outcome(NamedTuple):
    """Each slot's state followed by its held values. Slot 0 has the last that were reached."""

    records: Array
    verdict: Verdict


class Handover(NamedTuple):
    """Where one method left a run, for another to carry on. A `stop` of 0 means from the start."""

    records: Array
    stop: Array
    progress: Array


def zeros_like(numbers: Numbers) -> Numbers:
    return Numbers(*(jnp.zeros_like(array) for array in numbers))
