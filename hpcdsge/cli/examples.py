"""hpcdsge examples"""

import argparse
import shlex
from collections.abc import Iterator
from pathlib import Path

from hpcdsge import files
from hpcdsge.errors import InputError

_PACKAGE = Path(__file__).parents[1]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path("hpcdsge-examples"), help="default: hpcdsge-examples"
    )


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.folder.expanduser()
    for name, source in _examples():
        target, text = folder / name, source.read_text(encoding="utf-8")
        try:
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                files.write_text(target, text)
            print(
                target if target.read_bytes() == text.encode() else f"{target} differs, and is kept as it is"
            )
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", str(target)) from None
    print(f"\nNext: cd {shlex.quote(str(folder))} && hpcdsge run jobs/growth.toml")
    print('The jobs name built-in models. For your edited copy, write model = "../models/growth.mod".')


def _examples() -> Iterator[tuple[Path, Path]]:
    # A wheel has the jobs and scripts inside the package, and a checkout has them beside it.
    home = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    for kind, paths in (
        ("jobs", (home / "jobs").glob("*.*")),
        ("models", (_PACKAGE / "library").glob("*.mod")),
        ("slurm", (home / "slurm").glob("*.sbatch")),
    ):
        yield from ((Path(kind, path.name), path) for path in sorted(paths))
