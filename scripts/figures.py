"""Print the Figures of the modules in a folder of scripts/, each measured in a process of its own.

The exit status is 1 if a figure misses its target, and 2 if a module fails.
"""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import UnavailableError

SCRIPTS = Path(__file__).resolve().parent
MISSED = 3


def measure(folder: str, topic: str) -> int:
    sys.path.append(str(SCRIPTS.parent))  # for the papers' cases, which the tests share
    status = 0
    try:
        for figure in import_module(f"{folder}.{topic}").measure():
            limits = (("≥", figure.at_least), ("≤", figure.at_most))
            target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
            verdict = "" if not target else "met" if figure.is_met else "MISSED"
            line = f"  {figure.what:<72} {figure.value:>10.4g}  {target:<10} {verdict:<6} {figure.detail}"
            print(line.rstrip(), flush=True)
            status = status if figure.is_met else MISSED
    except UnavailableError as reason:
        print(f"  the rest was not measured: {reason}", flush=True)
    return status


def main(folder: str, *wanted: str) -> int:
    if wanted[:1] == ("--here",):
        return measure(folder, wanted[1])
    modules = sorted((SCRIPTS / folder).glob("*.py"))
    topics = [path.stem for path in modules if "\ndef measure(" in path.read_text(encoding="utf-8")]
    if not set(wanted) <= set(topics):
        print(f"the topics are: {' '.join(topics)}", file=sys.stderr)
        return 2
    environment, statuses = os.environ | {"OPENBLAS_NUM_THREADS": "1"}, set()
    for topic in wanted or topics:
        print(topic, flush=True)
        statuses.add(subprocess.call([sys.executable, __file__, folder, "--here", topic], env=environment))
    return 2 if statuses - {0, MISSED} else int(MISSED in statuses)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
