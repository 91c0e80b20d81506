"""Running several searches at once, so that their evaluations make one batch for the backend.

Library optimisers call their function and wait, so each gets a thread. Only one thread runs at a time, and
only the caller's evaluates.
"""

import threading
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.parallel.outcome import Outcome, attempt

T = TypeVar("T")
Evaluate = Callable[[Floats], Floats]  # from (points, parameters) to (points, targets)


class _AbandonedError(Exception):
    """Ends the thread of a search when another search, or an evaluation, has raised."""


def run_in_lockstep(searches: Sequence[Callable[[Evaluate], T]], evaluate: Evaluate) -> list[T]:
    """Run several searches, evaluating the points that they ask for in joint batches.

    Parameters
    ----------
    searches : sequence of callables
        Each takes a function like `evaluate`, calls it as often as it likes, and returns its result.
    evaluate : callable
        Maps an array (points, parameters) to an array with one row for each point.

    Returns
    -------
    list
        The result of each search, in order.
    """
    if len(searches) == 1:
        return [searches[0](evaluate)]
    requests: SimpleQueue[Floats | Outcome] = SimpleQueue()
    answers: list[SimpleQueue[Floats | None]] = [SimpleQueue() for _ in searches]

    def run(number: int) -> None:
        def ask(points: Floats) -> Floats:
            requests.put(points)
            if (answer := answers[number].get()) is None:
                raise _AbandonedError
            return answer

        requests.put(attempt(searches[number], ask))

    results: dict[int, Any] = {}
    waiting: dict[int, Floats] = {}

    def receive(number: int) -> None:
        if isinstance(request := requests.get(), Outcome):
            results[number] = request.unwrap()
        else:
            waiting[number] = request

    try:
        for number in range(len(searches)):
            threading.Thread(target=run, args=(number,), daemon=True).start()
            receive(number)
        while asked := dict(waiting):
            waiting.clear()
            edges = np.cumsum([len(points) for points in asked.values()])[:-1]
            evaluated = evaluate(np.vstack([*asked.values()]))
            for number, answer in zip(asked, np.split(evaluated, edges), strict=True):
                answers[number].put(answer)
                receive(number)
    finally:
        for queue in answers:
            queue.put(None)
    return [results[number] for number in range(len(searches))]
