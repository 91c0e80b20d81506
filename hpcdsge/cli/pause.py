"""hpcdsge pause"""

import argparse
import os
import time

from hpcdsge.cli import arguments as shared


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_target(parser)
    parser.add_argument(
        "--wait", type=shared.seconds, default=0.0, metavar="SECONDS", help="wait so long for it to stop"
    )


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.cli.targets import stores_named
    from hpcdsge.runner import claims
    from hpcdsge.runner.workspace import Workspace

    # Within one element of a job array, the other elements are not to stop.
    own_job = os.environ.get("SLURM_JOB_ID") if "SLURM_ARRAY_JOB_ID" in os.environ else None
    for out in stores_named(arguments):
        workspace = Workspace.of(out)
        runs = {
            claim for claim, holder in claims.living(workspace).items() if own_job in (None, holder.slurm_job)
        }
        for claim in runs:
            claim.pause()
        print(f"{out}: {'asked to save and stop' if runs else 'nothing is running'}", flush=True)
        deadline = time.monotonic() + arguments.wait
        while time.monotonic() < deadline and not runs.isdisjoint(claims.living(workspace)):
            time.sleep(0.2)
