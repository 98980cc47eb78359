"""Many searches at once, by ask and tell.

A search is a generator: it yields a question, is sent the answer, and returns its result. Starts,
profile points and refits are all searches, so what they ask can be solved as one batch.
"""

from __future__ import annotations

import math
import queue
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any, NamedTuple, TypeVar

import jax

Found = TypeVar("Found")
Asking = Generator[Any, Any, Found]
# Given the numbers of the searches that are asking and their questions, an answer for each.
Answer = Callable[[list[int], list[Any]], Iterable[Any]]

_FEWEST_FOR_LANES, _MOST_ON_A_CPU, _MOST_ON_AN_ACCELERATOR = 32, 64, 4096
_MOST_IN_TURN = 8
_ABANDONED = object()


class Calculation(NamedTuple):
    """A search may yield this in place of a question. It is sent its own item of `of_all(inputs)`.

    In Python, many small calculations cost little more than one, and leave its lock to others.
    """

    of_all: Callable[[list[Any]], Iterable[Any]]
    inputs: Any


def together(searches: Iterable[Asking[Found]], answer: Answer) -> list[Found]:
    """The result of each search. In each round, all that are unfinished ask one question."""
    running = dict(enumerate(searches))
    told: dict[int, Any] = dict.fromkeys(running)
    asked: dict[int, Any] = {}
    results: dict[int, Found] = {}
    try:
        while True:
            for number, reply in told.items():
                try:
                    asked[number] = running[number].send(reply)
                except StopIteration as finished:
                    results[number] = finished.value
            if not asked:
                return [results[number] for number in running]
            waiting = {n: each for n, each in asked.items() if isinstance(each, Calculation)}
            if waiting:
                of_all = next(iter(waiting.values())).of_all
                numbers = [number for number, each in waiting.items() if each.of_all is of_all]
                replies = of_all([asked.pop(number).inputs for number in numbers])
            else:
                numbers = sorted(asked)
                replies = answer(numbers, [asked.pop(number) for number in numbers])
            told = dict(zip(numbers, replies, strict=True))
    finally:
        for search in running.values():
            search.close()


def block_size(count: int, stiff: bool) -> int:
    """How many of `count` searches one worker takes on together.

    It does not depend on the workers, so that the results do not either.
    """
    if jax.default_backend() != "cpu":
        return min(count, _MOST_ON_AN_ACCELERATOR)
    if stiff or count < _FEWEST_FOR_LANES:  # Their runs go in turn, so cores gain more than lanes.
        return min(math.ceil(count / 8), _MOST_IN_TURN)
    blocks = max(math.ceil(count / _MOST_ON_A_CPU), min(count // _FEWEST_FOR_LANES, 4))
    return math.ceil(count / blocks)


def as_search(run: Callable[[Callable[[Any], Any]], Found]) -> Asking[Found]:
    """A search from `run(ask)`, which calls back for its answers as SciPy's optimisers do.

    It runs in a thread that only moves while the caller waits, so the order of events is fixed.
    """
    said: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    replies: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def ask(question: Any) -> Any:
        said.put(("question", question))
        if (reply := replies.get()) is _ABANDONED:
            raise GeneratorExit
        return reply

    def speak() -> None:
        try:
            said.put(("result", run(ask)))
        except BaseException as error:
            said.put(("error", error))

    threading.Thread(target=speak, daemon=True).start()
    try:
        while (message := said.get())[0] == "question":
            replies.put((yield message[1]))
    finally:
        replies.put(_ABANDONED)
    if message[0] == "error":
        raise message[1]
    return message[1]
