"""Reading and writing #SBATCH lines."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

MARK = "#SBATCH"


def words_of(directive: str) -> list[str]:
    """The options in a directive, with or without its mark. Raises ValueError for an unclosed quote."""
    return shlex.split(directive.strip().removeprefix(MARK), comments=True)


def marked(lines: Iterable[str]) -> list[str]:
    """Those lines that were pasted from a batch script's header."""
    return [line.strip() for line in lines if line.split()[:1] == [MARK]]


def options_for(requests: Mapping[str, object]) -> list[str]:
    """Options for sbatch, as in --time=10, without those whose value is None."""
    return [f"--{name}={quoted(str(value))}" for name, value in requests.items() if value is not None]


def quoted(text: str) -> str:
    """SLURM splits a directive at spaces and ends it at #, except within quotes."""
    if shlex.quote(text) == text:
        return text
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def log_pattern(path: Path) -> str:
    """SLURM expands % in a log's name, unless there is a backslash, which then escapes what follows."""
    text = str(path)
    return text.replace("\\", "\\\\") if "\\" in text else text.replace("%", "%%")


class Option(NamedTuple):
    name: str
    value: str
    text: str  # as a directive of its own


def options_in(directive: str) -> list[Option]:
    """-p long, -plong, --partition long and --partition=long are all read. Raises ValueError."""
    groups: list[list[str]] = []
    for word in words_of(directive):
        if word.startswith("-"):
            groups.append([word])
        elif groups and len(groups[-1]) == 1 and "=" not in groups[-1][0]:
            groups[-1].append(word)
        else:
            raise ValueError(f"'{word}' is no option of sbatch; write one as in --qos=long")
    options = []
    for first, *rest in groups:
        name, value = first.partition("=")[::2] if first.startswith("--") else (first[:2], first[2:])
        options.append(Option(name, value or "".join(rest), " ".join(map(quoted, [first, *rest]))))
    return options
