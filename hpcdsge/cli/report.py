"""hpcdsge report"""

import argparse
from pathlib import Path

from hpcdsge.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", type=Path, metavar="F.h5")
    parser.add_argument("--out", type=Path, metavar="F.html", help="by default, beside the store")
    parser.add_argument(
        "--case", action="append", default=[], metavar="NAME", help="show this case in detail; '*' shows all"
    )


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge import files
    from hpcdsge.cli.stores import beside, opened
    from hpcdsge.report.page import page_of

    with opened(arguments.store) as store:
        out = (arguments.out or beside(store, ".html")).expanduser()
        # A mistyped --out must not overwrite a store or a model file.
        if out.exists() and (out.suffix.lower() not in (".html", ".htm") or not out.is_file()):
            raise InputError("exists and is not an HTML file; choose another --out", str(out))
        if out.exists() and out.samefile(store.path.expanduser()):
            raise InputError("is the store itself; choose another --out", str(out))
        page = page_of(store, arguments.case)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        files.write_text(out, page)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", str(out)) from None
    print(out)
