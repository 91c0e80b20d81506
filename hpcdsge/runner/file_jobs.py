"""The job that a model file stands for, when it is run as Dynare would run it."""

import json
from collections.abc import Sequence
from pathlib import Path

from hpcdsge.runner.job import Job
from hpcdsge.store import open_store

_HEADING = "# The commands of a model file."
_QUICK = 60  # seconds of results that an edited file replaces without being told to


def is_model_file(path: Path) -> bool:
    """As in Dynare, the suffix .mod may be left out."""
    return path.suffix.lower() in (".mod", ".dyn") or (not path.is_file() and Path(f"{path}.mod").is_file())


def commands_job(path: Path, methods: Sequence[str], settings: Sequence[str]) -> str:
    """The text of the job. A store keeps it, and a user may start a job file from it."""
    lines = [_HEADING, f"model = {_quoted(str(path if path.suffix else f'{path}.mod'))}"]
    lines += ["", "[parameters]", *settings] * bool(settings)
    lines += ["", "[commands]"]
    if methods := [*dict.fromkeys(map(_quoted, methods))]:
        lines.append(f"methods = [{', '.join(methods)}]")
        lines += [*(f"\n[methods.{name}]" for name in methods), "\n[analyses.euler_errors]"]
    return "\n".join(lines) + "\n"


def is_quick_rerun(job: Job, out: Path) -> bool:
    """Whether a store holds what an earlier version of this model file gave, and took little time to make."""
    if not job.document.text.startswith(_HEADING):
        return False
    with open_store(out) as store:
        if not store.job.startswith(_HEADING) or store.attrs["name"] != job.name:
            return False
        groups = (attrs for task in store.tasks() for attrs in (task.attrs, *task.groups.values()))
        return sum(attrs.get("seconds", 0) for attrs in groups) < _QUICK


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
