"""Progress: a bar on a terminal, and plain lines in a log."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from hpcdsge.cli.ending import say
from hpcdsge.runner.monitor import Observer, State, describe

_MAX_RUNNING = 4


@contextmanager
def showing_progress() -> Iterator[Observer]:
    with ExitStack() as stack:
        yield _Bar(stack) if sys.stderr.isatty() else _Log()


class _Log:
    """Prints progress as lines, less often as the run goes on."""

    def __init__(self) -> None:
        self._due, self._done = 0.5, 0

    def __call__(self, state: State) -> None:
        if state["seconds"] < self._due or not (
            state["running"] or self._done < state["done"] < state["total"]
        ):
            return
        self._due, self._done = state["seconds"] + min(1 + state["seconds"] / 5, 60), state["done"]
        count = f"[{state['done']}/{state['total']}]"
        for line in map(describe, state["running"][:_MAX_RUNNING]) if state["running"] else ["tasks done"]:
            say(f"{count} {line} (after {state['seconds']:.0f} s)")


class _Bar:
    """A progress bar. It is created at the first report, so only the driver's process shows one."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._live: Any = None

    def __call__(self, state: State) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self._live is None:
            live = Live(
                console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
            )
            self._live = self._stack.enter_context(live)
        bar = Table.grid(padding=(0, 1))
        count = f"{state['done']}/{state['total']} tasks, {state['seconds']:.0f} s"
        bar.add_row(Text(state["name"]), ProgressBar(state["total"], state["done"], width=40), Text(count))
        running = (Text(f"  {describe(entry)}", no_wrap=True) for entry in state["running"][:_MAX_RUNNING])
        self._live.update(Group(bar, *running), refresh=True)
