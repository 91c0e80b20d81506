"""The [slurm] table of a job."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from hpcdsge.errors import OptionError
from hpcdsge.options import Options
from hpcdsge.runner.slurm.directives import marked, options_in

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?", re.ASCII)
_MEMORY = re.compile(r"(\d+) ?([KMGT])(?:I?B)?", re.IGNORECASE | re.ASCII)
# The options of sbatch that keys stand for. The script's other lines depend on their values.
_KEYS = {
    option: key
    for key, options in {
        "partition": "-p --partition",
        "account": "-A --account",
        "time": "-t --time",
        "memory": "--mem",
        "nodes": "-N --nodes",
        "tasks": "-n --ntasks",
        "threads": "-c --cpus-per-task",
    }.items()
    for option in options.split()
}


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("it must be text on one line")
    return text


def _shell_words(text: str) -> str:
    shlex.split(text)  # raises ValueError for an unclosed quote
    return text


def _directive(text: str) -> str:
    for option in options_in(text):
        _one_line(option.text)
    return text


def _time(given: Any) -> str:
    """TOML reads an unquoted 01:00:00 as a time of day, which prints the same."""
    if not _TIME.fullmatch(str(given)) or not re.search("[1-9]", str(given)):
        raise ValueError('write it as minutes, as "hours:minutes:seconds" or as "days-hours:minutes:seconds"')
    return str(given)


def _memory(given: Any) -> str:
    if not (match := _MEMORY.fullmatch(str(given))):
        raise ValueError('write a whole number and a unit, as in "500M" or "16G"')
    return match[1] + match[2].upper()


def _as_lines(given: Any) -> Any:
    return given.splitlines() if isinstance(given, str) else given


Line = Annotated[str, AfterValidator(_one_line)]
Directive = Annotated[str, AfterValidator(_directive)]
Count = Annotated[StrictInt, Field(ge=1, le=1_000_000)]


class SlurmSettings(Options):
    backend: Literal["dask", "mpi"] = "dask"
    partition: Line | None = None
    account: Line | None = None
    time: Annotated[str, BeforeValidator(_time)] = "01:00:00"
    memory: Annotated[str, BeforeValidator(_memory)] | None = None  # on each node
    nodes: Count = 1
    tasks: Count | None = None  # processes in all; by default one on each node
    threads: Count = 1  # in each process
    interface: Line | None = None
    setup: Annotated[list[str], BeforeValidator(_as_lines)] = Field(default_factory=list)
    launcher: Annotated[Line, AfterValidator(_shell_words)] | None = None
    directives: Annotated[list[Directive], BeforeValidator(_as_lines)] = Field(default_factory=list)
    requeues: Annotated[StrictInt, Field(ge=0)] = 10

    def with_pasted(self, lines: Iterable[str]) -> Self:
        """Take the #SBATCH lines among `lines` and `setup` as directives, and move directives into keys."""
        given = self.model_dump(exclude_unset=True)
        pasted = self.parse({"directives": [*marked([*lines, *self.setup]), *self.directives]}, "slurm")
        given["setup"], given["directives"] = [line for line in self.setup if not marked([line])], []
        for name, value, text in (option for line in pasted.directives for option in options_in(line)):
            if key := _KEYS.get(name):
                setting = int(value) if key in ("nodes", "tasks", "threads") and value.isdecimal() else value
                with suppress(OptionError):  # a form such as --nodes=2-4 is left to SLURM
                    given[key] = getattr(self.parse({key: setting}, "slurm"), key)
                    continue
            given["directives"].append(text)
        given["directives"] = list(dict.fromkeys(reversed(given["directives"])))[::-1]
        return self.parse(given, "slurm")

    def with_flags(self, flags: Mapping[str, Any]) -> Self:
        """Flags win over the file. The site's default time limit wins only over ours."""
        given = self.model_dump(exclude_unset=True) | dict(flags)
        given["directives"] = [it for it in self.directives if _KEYS.get(options_in(it)[0].name) not in flags]
        with suppress(ValueError):
            given.setdefault("time", _time(os.environ.get("SBATCH_TIMELIMIT")))
        return self.parse(given, "slurm")

    @property
    def total_tasks(self) -> int:
        options = {name: value for line in self.directives for name, value, _ in options_in(line)}
        each = options.get("--ntasks-per-node", "")
        return self.tasks or self.nodes * (int(each) if each.isdecimal() else 1)

    @property
    def seconds(self) -> int:
        """The time limit. SLURM reads the 5 of "5:30" as minutes, but that of "1-5:30" as hours."""
        match = _TIME.fullmatch(self.time)
        assert match is not None
        days, *parts = match.groups()
        units = (3600, 60, 1) if days or parts[2] else (60, 1, 0)
        return 86400 * int(days or 0) + sum(
            unit * int(part or 0) for unit, part in zip(units, parts, strict=True)
        )

    @property
    def memory_bytes(self) -> int | None:
        """On each node. SLURM takes 0 to mean all that there is."""
        if self.memory is None:
            return None
        return int(self.memory[:-1]) * 1024 ** ("KMGT".index(self.memory[-1]) + 1) or None
