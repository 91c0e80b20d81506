"""hpcdsge show"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", type=Path, metavar="F.h5")
    parser.add_argument("--json", action="store_true", help="print the job and every entry as JSON")


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.cli.stores import opened
    from hpcdsge.cli.summary import print_store
    from hpcdsge.report.diagnostics import accuracy_of

    with opened(arguments.store) as store:
        if not arguments.json:
            print_store(store)
            return
        entries = []
        for entry in store:
            accuracy = accuracy_of(entry, store)
            errors = {"euler_error_max": accuracy.largest, "euler_error_mean": accuracy.mean}
            entries.append({**asdict(entry), **errors, "static_error_mean": accuracy.static})
        contents = {**store.attrs, "versions": json.loads(store.attrs["versions"]), "entries": entries}
        if store.commands:
            contents["commands"] = [{"path": task.path, **task.attrs} for task in store.commands]
        if store.estimations:
            from hpcdsge.cli.estimates import plain_estimations

            contents["estimations"] = plain_estimations(store)
    finite = json.loads(json.dumps(contents), parse_constant=lambda _: None)  # NaN and infinity become null
    print(json.dumps(finite, indent=2))
