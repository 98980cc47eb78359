"""The order in which a fused step's instructions run.

XLA emits them level by level: each as soon as its operands are there. That starts all the stages'
sums at once, and most of them then wait in memory. Depth first is no better, since each instruction
then waits for the last. Between the two, a few short chains run side by side in registers.
"""

from collections import Counter, defaultdict

import numpy as np
from jax import lax

from .scalars import Instruction, ScalarCode

NEVER = -1  # an input that must be false. LLVM should be able to see that it is, and XLA not
_LEVELS_AHEAD = 4


def in_order(code: ScalarCode) -> ScalarCode:
    """The same results, with each instruction held back until shortly before it is needed.

    It is held back by a choice between its operand and a recent value, which LLVM removes.
    """
    given = code.instructions
    kept = {NEVER: Instruction(None, (), None, np.dtype(bool))}
    kept |= {number: each for number, each in given.items() if each.primitive is None}
    levels: dict[int, int] = defaultdict(int)
    latest: dict[int, int] = {}  # at each level
    delayed: dict[int, int] = {}

    def add(number: int, instruction: Instruction) -> int:
        kept[number] = instruction
        levels[number] = 1 + max(levels[operand] for operand in instruction.operands)
        latest[levels[number]] = number
        return number

    def after(earlier: int, number: int) -> int:
        dtype = kept[number].dtype
        if kept[earlier].dtype != dtype:
            settings = (("new_dtype", dtype), ("weak_type", False), ("sharding", None))
            conversion = Instruction(lax.convert_element_type_p, (earlier,), settings, dtype)
            earlier = add(NEVER - len(kept), conversion)
        choice = Instruction(lax.select_n_p, (NEVER, number, earlier), (), dtype)
        return add(NEVER - len(kept), choice)

    for number in _short_lived(code):
        operands = given[number].operands
        floor = len(latest) - _LEVELS_AHEAD
        if 1 + max(levels[delayed.get(each, each)] for each in operands) < floor:
            first = next((each for each in operands if not given[each].is_constant), operands[0])
            delayed[first] = after(latest[floor], delayed.get(first, first))
        add(number, given[number]._replace(operands=tuple(delayed.get(x, x) for x in operands)))
    return ScalarCode(kept, code.results)


def _short_lived(code: ScalarCode) -> list[int]:
    """The operations as they were traced, but a value with one use comes just before that use."""
    operations = {n: each.operands for n, each in code.instructions.items() if each.operands}
    uses = Counter(operand for operands in operations.values() for operand in set(operands))
    done: dict[int, None] = {}
    for root in operations:
        waiting = [] if uses[root] == 1 else [root]
        while waiting:
            missing = [n for n in operations[waiting[-1]] if n in operations and n not in done]
            if missing:
                waiting.append(min(missing))
            else:
                done[waiting.pop()] = None
    return list(done)
