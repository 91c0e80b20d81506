"""The kinds of task, by the table that declares them in a job file.

A new kind is a subclass of `Task` and a line in `KINDS`. The runner and the store need no more.
"""

from hpcdsge.tasks.analysis import Analysis
from hpcdsge.tasks.command import FileCommand
from hpcdsge.tasks.estimation import Estimation
from hpcdsge.tasks.path import DeterministicPath
from hpcdsge.tasks.rule import Rule
from hpcdsge.tasks.solve import Solve
from hpcdsge.tasks.task import Task

KINDS: dict[str, type[Task]] = {
    "methods": Solve,
    "analyses": Analysis,
    "estimation": Estimation,
    "commands": FileCommand,
    "rules": Rule,
    "paths": DeterministicPath,
}
