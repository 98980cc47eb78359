"""A traced function rewritten as straight-line scalar code.

Arrays become arrays of instruction numbers, so indexing costs nothing, loops of known length
unroll, and zeros drop out: a dense Jacobian or elimination comes out as sparse as the model is.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax
from jax.extend import core

from .scalar_moves import MOVES, Unsupported

ELEMENTWISE = frozenset(
    [
        "abs",
        "acos",
        "acosh",
        "add",
        "and",
        "asin",
        "asinh",
        "atan",
        "atanh",
        "ceil",
        "convert_element_type",
        "cos",
        "cosh",
        "div",
        "eq",
        "erf",
        "exp",
        "expm1",
        "floor",
        "ge",
        "gt",
        "integer_pow",
        "is_finite",
        "le",
        "log",
        "log1p",
        "logistic",
        "lt",
        "max",
        "min",
        "mul",
        "ne",
        "neg",
        "not",
        "or",
        "pow",
        "rem",
        "round",
        "rsqrt",
        "select_n",
        "shift_left",
        "shift_right_arithmetic",
        "sign",
        "sin",
        "sinh",
        "sqrt",
        "square",
        "sub",
        "tan",
        "tanh",
        "xor",
    ]
)
_FOLDS: dict[str, Callable[..., Any]] = {
    name: getattr(operator, name)
    for name in ["add", "sub", "mul", "neg", "eq", "ne", "lt", "le", "gt", "ge"]
} | {"and": operator.and_, "or": operator.or_, "not": np.invert, "max": max, "min": min}
_FOLDS["convert_element_type"] = lambda value: value
REDUCTIONS = {
    "reduce_sum": lax.add_p,
    "reduce_max": lax.max_p,
    "reduce_min": lax.min_p,
    "reduce_or": lax.or_p,
    "reduce_and": lax.and_p,
}
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_CALLS["jaxsdad_fused_call"] = "jaxpr"
# Much of what is written down turns out to be unused, such as most of a Jacobian's zeros' terms.
_DRAFT_PER_KEPT = 3


class Instruction(NamedTuple):
    """`primitive` is None for an input (no operands) or a constant (its value in `parameters`)."""

    primitive: Any
    operands: tuple[int, ...]
    parameters: Any
    dtype: np.dtype

    @property
    def is_constant(self) -> bool:
        return self.primitive is None and self.parameters is not None


class ScalarCode(NamedTuple):
    """Instructions by number, in order. The inputs have the first numbers."""

    instructions: dict[int, Instruction]
    results: list[int]

    def __call__(self, inputs: Mapping[int, Any]) -> list[Any]:
        """Run it on float scalars, and give float scalars."""
        values: dict[int, Any] = {}
        for number, (primitive, operands, parameters, dtype) in self.instructions.items():
            if primitive is lax.exp_p and dtype == np.float64:
                # LLVM cannot move XLA's own exp out of the reduction, which then stays scalar.
                exponent = values[operands[0]] * dtype.type(1 / np.log(2))
                values[number] = lax.pow(dtype.type(2), exponent)
            elif primitive is not None:
                values[number] = primitive.bind(*(values[i] for i in operands), **dict(parameters))
            elif parameters is None:
                values[number] = lax.convert_element_type(inputs[number], dtype)
            else:
                values[number] = np.asarray(parameters, dtype)
        return [lax.convert_element_type(values[number], float) for number in self.results]


def scalar_code(jaxpr: core.ClosedJaxpr, most: int) -> ScalarCode | None:
    """`jaxpr` in at most `most` scalar instructions, or None if it cannot be written so."""
    writer = _Writer(_DRAFT_PER_KEPT * most)
    try:
        inputs = [writer.inputs(aval) for aval in jaxpr.in_avals]
        results = [int(number) for array in writer.run(jaxpr, inputs) for number in array.flat]
    except Unsupported:
        return None
    needed = set(results)
    for number in reversed(range(len(writer.instructions))):
        if number in needed:
            needed.update(writer.instructions[number].operands)
    kept = {number: writer.instructions[number] for number in sorted(needed)}
    return ScalarCode(kept, results) if len(kept) <= most else None


class _Writer:
    def __init__(self, most: int) -> None:
        self.most = most
        self.instructions: list[Instruction] = []
        self.numbers: dict[Instruction, int] = {}
        self.known: dict[int, Any] = {}

    def inputs(self, aval: Any) -> np.ndarray:
        first = len(self.instructions)
        self.instructions += [Instruction(None, (), None, aval.dtype)] * aval.size
        return np.arange(first, first + aval.size).reshape(aval.shape)

    def constants(self, values: Any, dtype: np.dtype) -> np.ndarray:
        if isinstance(values, jax.core.Tracer) or np.size(values) > self.most:
            raise Unsupported
        array = np.asarray(values)
        return np.array([self.constant(x, dtype) for x in array.flat], int).reshape(array.shape)

    def constant(self, value: Any, dtype: np.dtype) -> int:
        number = self.store(Instruction(None, (), dtype.type(value), dtype))
        self.known[number] = dtype.type(value)
        return number

    def store(self, instruction: Instruction) -> int:
        number = self.numbers.setdefault(instruction, len(self.instructions))
        if number == len(self.instructions):
            self.instructions.append(instruction)
        if number > self.most:
            raise Unsupported
        return number

    def run(self, closed: core.ClosedJaxpr, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        jaxpr = closed.jaxpr
        arrays = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, value in zip(jaxpr.constvars, closed.consts, strict=True):
            arrays[variable] = self.constants(value, variable.aval.dtype)  # type: ignore[attr-defined]

        def read(atom: Any) -> np.ndarray:
            is_literal = isinstance(atom, core.Literal)
            return self.constants(atom.val, atom.aval.dtype) if is_literal else arrays[atom]

        for equation in jaxpr.eqns:
            results = self.equation(equation, [read(atom) for atom in equation.invars])
            arrays.update(zip(equation.outvars, map(np.asarray, results), strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def equation(self, equation: Any, operands: list[np.ndarray]) -> Sequence[Any]:
        name, parameters = equation.primitive.name, equation.params
        if name in _CALLS:
            return self.run(parameters[_CALLS[name]], operands)
        if name == "scan":
            return self.scan(operands, **parameters)
        if name == "custom_linear_solve":
            matvec, vecmat, solve, transposed = parameters["const_lengths"]
            kept = operands[matvec + vecmat :]
            return self.run(parameters["jaxprs"].solve, kept[:solve] + kept[solve + transposed :])
        if name in MOVES:
            return MOVES[name](self.index, *operands, **parameters)
        aval = equation.outvars[0].aval
        if name == "iota":
            return [self.constants(np.indices(aval.shape)[parameters["dimension"]], aval.dtype)]
        if name in REDUCTIONS:
            return [self.reduce(REDUCTIONS[name], operands[0], parameters["axes"], aval)]
        if name == "dot_general":
            return [self.dot(operands[0], operands[1], parameters["dimension_numbers"], aval)]
        if name not in ELEMENTWISE and name != "add_any":
            raise Unsupported
        primitive = lax.add_p if name == "add_any" else equation.primitive
        settings = tuple(parameters.items())
        each = (self.apply(primitive, row, settings, aval.dtype) for row in np.broadcast(*operands))
        return [np.fromiter(each, int).reshape(aval.shape)]

    def index(self, numbers: np.ndarray) -> np.ndarray:
        """The values of indices, which must not depend on the inputs."""
        if any(number not in self.known for number in numbers.flat):
            raise Unsupported
        return np.array([self.known[number] for number in numbers.flat]).reshape(numbers.shape)

    def scan(self, operands: list[np.ndarray], *, jaxpr: Any, **loop: Any) -> list[np.ndarray]:
        fixed, moving = loop["num_consts"], loop["num_consts"] + loop["num_carry"]
        carry, rows = operands[fixed:moving], {}
        for turn in range(loop["length"])[:: -1 if loop["reverse"] else 1]:
            sliced = [np.asarray(array[turn]) for array in operands[moving:]]
            results = self.run(jaxpr, [*operands[:fixed], *carry, *sliced])
            carry, rows[turn] = results[: len(carry)], results[len(carry) :]
        return carry + [np.stack(x) for x in zip(*map(rows.get, sorted(rows)), strict=True)]

    def reduce(self, primitive: Any, array: np.ndarray, axes: Sequence[int], aval: Any) -> Any:
        if not array.size:
            raise Unsupported
        rows = np.moveaxis(array, axes, range(-len(axes), 0)).reshape(aval.size, -1)

        def pair(left: int, right: int) -> int:
            return self.apply(primitive, (left, right), (), aval.dtype)

        return np.reshape([functools.reduce(pair, row) for row in rows], aval.shape)

    def dot(self, left: np.ndarray, right: np.ndarray, axes: Any, aval: Any) -> Any:
        summed, batched = axes
        if any(batched) or any(len(each) != 1 for each in summed):
            raise Unsupported
        left, right = np.moveaxis(left, summed[0][0], -1), np.moveaxis(right, summed[1][0], -1)
        pairs = np.broadcast(np.expand_dims(left, tuple(range(-right.ndim, -1))), right)
        products = np.fromiter((self.apply(lax.mul_p, row, (), aval.dtype) for row in pairs), int)
        return self.reduce(lax.add_p, products.reshape(pairs.shape), [pairs.ndim - 1], aval)

    def apply(self, primitive: Any, operands: Sequence[Any], settings: Any, dtype: np.dtype) -> int:
        name, operands = primitive.name, tuple(map(int, operands))
        known = [self.known.get(number) for number in operands]
        if name in _FOLDS and None not in known:
            with np.errstate(all="ignore"):
                return self.constant(_FOLDS[name](*known), dtype)
        if name == "select_n" and (known[0] is not None or len(set(operands[1:])) == 1):
            return operands[1 + int(known[0] or 0)]
        if name == "convert_element_type" and self.instructions[operands[0]].dtype == dtype:
            return operands[0]
        if (name == "mul" and 0 in known) or (name == "div" and known[0] == 0):
            return self.constant(0, dtype)
        if name in ("and", "or") and dtype.kind == "b" and known != [None, None]:
            fixed = int(known[0] is None)
            return operands[fixed if known[fixed] == (name == "or") else 1 - fixed]
        neutral = {"add": 0, "sub": 0, "mul": 1, "div": 1}.get(name)
        if neutral is not None and known[1] == neutral:
            return operands[0]
        if name in ("add", "mul"):
            if known[0] == neutral:
                return operands[1]
            operands = tuple(sorted(operands))
        return self.store(Instruction(primitive, operands, settings, dtype))
