"""A model's reaction terms, compiled for the solver."""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .array_program import ArrayProgram
from .formula import Call, Name, Node, joined, parse
from .model import Model
from .networks import RateStructure
from .program import Program, compile_program
from .python_switches import with_marked_switches
from .rate_laws import Value
from .switches import SWITCHED, Switches

_FEWEST_FOR_ARRAYS = 64  # components


class Clock(NamedTuple):
    """The time, and the latest of the model's switch times that the run has passed."""

    now: Value
    switched: Value


def rate_name(process: str) -> str:
    """The key of a process's rate among a reactor's formulas, and of its weights among values."""
    return f"#rate {process}"


@dataclass(frozen=True)
class Kinetics:
    """The net production of each component. It holds no parameter values.

    A comparison of `time` with a fixed number becomes a switch: the solver stops there, so a
    short pulse cannot be stepped over and its timing has a derivative.
    """

    components: tuple[str, ...]
    floor: bool
    program: Program
    switches: int
    functions: tuple[tuple[str, RateStructure], ...]
    scope: tuple[str, ...]  # the names that Python rates are given, and their program
    scope_program: Program

    @classmethod
    def of(cls, model: Model, conditions: Collection[str] = ()) -> Kinetics:
        """Compile `model`. `conditions` are parameters that vary by place or time (salinity)."""
        functions = {n: p.rate for n, p in model.processes.items() if callable(p.rate)}
        varying = {*model.components, *conditions, "time"}
        switches = Switches(lambda moment: not model.inputs_of(moment) & varying)
        definitions = {name: switches.rewritten(tree) for name, tree in model.definitions.items()}
        # Rates with one coefficient are added first. Components often share such a sum.
        terms: dict[str, dict[Node, list[Node]]] = {name: {} for name in model.components}
        for name, process in model.processes.items():
            if not callable(process.rate):
                definitions[rate_name(name)] = switches.rewritten(parse(process.rate).tree)
            for component, coefficient in model.coefficients[name].items():
                factor = switches.rewritten(coefficient.tree)
                terms[component].setdefault(factor, []).append(Name(rate_name(name)))
        variables = {*varying, SWITCHED, *map(rate_name, functions)}
        trees = [_weighted_sum(own) for own in terms.values()] + switches.moments
        scope = (*varying - set(conditions), *model.parameters, *model.definitions)
        scope = tuple(sorted(scope)) if functions else ()
        return cls(
            tuple(model.components),
            model.floor,
            compile_program(trees, variables, definitions),
            len(switches.moments),
            tuple((name, RateStructure.of(rate)) for name, rate in functions.items()),
            scope,
            compile_program([Name(name) for name in scope], variables, definitions),
        )

    @property
    def size(self) -> int:
        """The length of `constants`."""
        weights = sum(structure.size for _, structure in self.functions)
        return len(self.program.hoisted) + len(self.scope_program.hoisted) + weights

    def constants(self, values: Mapping[str, Value]) -> jax.Array:
        """All that the rates need of the parameters, worked out once for a run."""
        scalars = self.program.constants(values) + self.scope_program.constants(values)
        weights = [values[rate_name(name)] for name, _ in self.functions]
        return jnp.concatenate([jnp.array(scalars, float), *weights])

    def switch_times(self, constants: jax.Array) -> jax.Array:
        """The times at which a rate changes branch, from an array that starts with `constants`."""
        moments = self.program.results[len(self.components) :]
        return jnp.array([self.program.fixed_value(index, constants) for index in moments], float)

    def in_one_vessel(self, clock: Clock, state: jax.Array, constants: jax.Array) -> list[Value]:
        """`production` in pieces, which for a large model is one array."""
        if self._in_arrays is None:
            return self.production(clock, state, constants)
        levels = jnp.where(state < 0, 0.0, state) if self.floor else state
        variables = {"time": clock.now, SWITCHED: clock.switched}
        return [self._in_arrays.evaluate(levels, variables, constants)]

    @functools.cached_property
    def _in_arrays(self) -> ArrayProgram | None:
        if self.functions or len(self.components) < _FEWEST_FOR_ARRAYS:
            return None
        return ArrayProgram.of(self.program, self.components, len(self.components))

    def production(
        self,
        clock: Clock,
        concentrations: Sequence[Value] | jax.Array,
        constants: jax.Array,
        conditions: Mapping[str, Value] | None = None,
    ) -> list[Value]:
        """d/dt of each component by reaction.

        Each concentration and condition is a number, or an array over tanks. A component that no
        process changes gets a plain 0.
        """
        variables = {"time": clock.now, SWITCHED: clock.switched, **(conditions or {})}
        for index, name in enumerate(self.components):
            value = concentrations[index]
            variables[name] = jnp.where(value < 0, 0.0, value) if self.floor else value
        if self.functions:
            variables |= self._function_rates(variables, constants[len(self.program.hoisted) :])
        return self.program.evaluate(variables, constants)[: len(self.components)]

    def _function_rates(
        self, variables: dict[str, Value], constants: jax.Array
    ) -> dict[str, Value]:
        scope = self.scope_program.evaluate(variables, constants)
        rates, start = {}, len(self.scope_program.hoisted)
        for name, structure in self.functions:
            rate = structure.with_weights(constants[start : start + structure.size])
            start += structure.size

            def in_one_tank(*values: Value, rate: Value = rate) -> Value:
                return jnp.reshape(rate(dict(zip(self.scope, values, strict=True))), ())

            rates[rate_name(name)] = jnp.vectorize(
                functools.partial(with_marked_switches, in_one_tank)
            )(*scope)
        return rates


def _weighted_sum(rates: Mapping[Node, list[Node]]) -> Node:
    return joined("+", [Call("*", (factor, joined("+", own))) for factor, own in rates.items()])


@functools.lru_cache(maxsize=64)
def kinetics_of(model: Model, conditions: tuple[str, ...] = ()) -> Kinetics:
    """`Kinetics.of`, made once for all the studies that share a model."""
    return Kinetics.of(model, conditions)
