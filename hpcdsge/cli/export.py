"""hpcdsge export"""

import argparse
from pathlib import Path

from hpcdsge.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", type=Path, metavar="F.h5")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="names from --list, or patterns; by default all"
    )
    parser.add_argument(
        "--format",
        action="append",
        type=lambda name: {"latex": "tex"}.get(name.lower(), name.lower()),
        choices=["csv", "tex", "pdf", "png", "svg", "mat"],
        help="may be repeated; by default csv for tables and pdf for figures; mat is Dynare's M_ and oo_",
    )
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="by default F-export, beside the store")
    parser.add_argument("--list", action="store_true", help="print the names, and write nothing")
    parser.add_argument(
        "--data", action="store_true", help="export the stored arrays, not the report's items"
    )


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.cli.stores import beside, opened
    from hpcdsge.report import export

    with opened(arguments.store) as store:
        formats = [*dict.fromkeys(arguments.format or ["csv", "pdf"])]
        items = export.items_of(store, arguments.names, arguments.data)
        if arguments.list:
            for item in items:
                print(f"{type(item).__name__.lower():<6}  {item.name}  ({item.title})")
            return
        folder = (arguments.out or beside(store, "-export")).expanduser()
        path = None
        try:
            if "mat" in formats:
                from hpcdsge.report.matlab import write_results

                formats.remove("mat")
                for path in write_results(store, folder, arguments.names):
                    print(path)
            for path in export.write(items, folder, formats) if formats else ():
                print(path)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", str(folder)) from None
    if path is None:
        raise InputError("nothing was written: tables go to csv or tex, and figures to pdf, png or svg")
