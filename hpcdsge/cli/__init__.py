"""The hpcdsge command.

A command is a module with `configure(parser)` and `run(arguments)`, which may return an exit status, and
a line in the table. It imports heavy things inside `run`, so that --help is quick.
"""

import argparse
import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from hpcdsge import __version__
from hpcdsge.cli.ending import guarded
from hpcdsge.errors import InputError, unknown

COMMANDS = {
    "examples": "write the example jobs, models and batch scripts into a folder",
    "check": "show a model's steady state, states and eigenvalues, and which methods suit it",
    "solve": "solve one model by one method",
    "run": "run a job file or a .mod file's commands, or go on with a run that was interrupted",
    "show": "print the table of a store",
    "report": "write a store's tables and figures as one HTML page",
    "export": "write a store's tables as CSV or LaTeX, its figures as PDF or PNG, or Dynare's .mat file",
    "submit": "run a job file or a .mod file under SLURM",
    "status": "say how far a job has come",
    "cancel": "stop a submitted job, keeping its finished tasks",
    "pause": "ask a running job to save its work and stop",
    "cluster": "keep a pool of Dask workers for jobs to share",
    "worker": "add one worker to a pool",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    status = guarded(lambda: _dispatch(words))
    if argv is None:  # the process ends here, and need not search the libraries' objects for garbage first
        gc.freeze()
    return status


def _dispatch(words: list[str]) -> int | None:
    parser = _Parser(
        prog="hpcdsge",
        description="Solve DSGE models written as Dynare .mod files.",
        epilog="Exit status: 0 done, 1 a computation failed, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"hpcdsge {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=text, description=text) for name, text in COMMANDS.items()
    }
    if not words or words[0].startswith("-"):
        parser.parse_args(words or ["--help"])
    if words[0] not in COMMANDS:
        raise InputError(unknown("command", words[0], COMMANDS))
    module, command = import_module(f"hpcdsge.cli.{words[0]}"), parsers[words[0]]
    module.configure(command)
    return module.run(command.parse_intermixed_args(words[1:]))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Report a misspelt flag, with the nearest one, in preference to argparse's own complaint."""
        flags = self._option_string_actions
        for word in self._words:
            flag = word.partition("=")[0]
            if flag.startswith("--") and not any(known.startswith(flag) for known in flags):
                message = unknown("option", flag, flags)
        raise InputError(f"{message} (see '{self.prog} --help')")

    def parse_intermixed_args(self, args: Any = None, namespace: Any = None) -> Any:
        """This lets names follow a flag, as in `export F.h5 --data NAME`."""
        self._words = list(args)
        return super().parse_intermixed_args(args, namespace)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._words = list(args)
        return super().parse_known_args(args, namespace)
