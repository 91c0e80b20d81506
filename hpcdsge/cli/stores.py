"""The store that `show`, `report` or `export` reads. If its job has not finished, they say how far it got."""

from pathlib import Path

from hpcdsge.cli.ending import say
from hpcdsge.cli.status import lines_about
from hpcdsge.errors import InputError
from hpcdsge.runner.workspace import Workspace, store_path
from hpcdsge.store import Store, open_store


def opened(path: Path) -> Store:
    """Open a store, which may be named by its job file."""
    if path.suffix.lower() in (".toml", ".mod") and lines_about(usual := store_path(path, None)):
        path = usual
    out = path.expanduser().resolve()
    advice = "If it has stopped, run or submit it again, and it goes on from there."
    if not out.exists() and (lines := lines_about(out)):
        cause = "\n  ".join(["is not written yet, because its job has not finished:", *lines])
        raise InputError(f"{cause}\n{advice}", str(path))
    store = open_store(path)
    record = Workspace.of(out).record()
    if record and record.fingerprint != store.attrs.get("fingerprint"):
        cause = f"warning: {path} holds an earlier job's results, because a later job has not finished:"
        say("\n  ".join([cause, *lines_about(out)]))
    return store


def beside(store: Store, ending: str) -> Path:
    """A path named after a store. The .95 of a store named rho0.95 is no suffix, and stays."""
    path = store.path
    return path.with_name((path.name if path.suffix[1:2].isdigit() else path.stem) + ending)
