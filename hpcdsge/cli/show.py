"""hpcdsge show"""

import argparse
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", type=Path, metavar="F.h5")
    parser.add_argument("--json", action="store_true", help="print the job and every entry as JSON")


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.cli.summary import print_store
    from hpcdsge.report.verdicts import accuracy_of
    from hpcdsge.store import open_store

    with open_store(arguments.store) as store:
        if not arguments.json:
            print_store(store)
            return
        entries = []
        for entry in store:
            accuracy = accuracy_of(entry, store)
            errors = {"euler_error_max": accuracy.largest, "euler_error_mean": accuracy.mean}
            entries.append({**asdict(entry), **errors, "static_error_mean": accuracy.static})
        contents = {**store.attrs, "versions": json.loads(store.attrs["versions"]), "entries": entries}
        if store.estimations:
            from hpcdsge.cli.estimates import plain_estimations

            contents["estimations"] = plain_estimations(store)
    print(json.dumps(_finite(contents), indent=2))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
