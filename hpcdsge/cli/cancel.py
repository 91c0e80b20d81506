"""hpcdsge cancel"""

import argparse

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.targets import stores_named
from hpcdsge.errors import InputError
from hpcdsge.runner.slurm.submission import Submission


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_target(parser)


def run(arguments: argparse.Namespace) -> None:
    stores = stores_named(arguments)
    submissions = list(filter(None, map(Submission.latest, stores)))
    if not submissions:
        raise InputError("no job was submitted for this store; 'hpcdsge pause' stops any run", str(stores[0]))
    active = [submission for submission in submissions if not submission.state().has_ended]
    if len(active) > 1:
        raise InputError(
            f"several jobs are in the queue; name one of {', '.join(str(each.out) for each in active)}"
        )
    if not active:
        print(f"SLURM job {submissions[-1].number} has already ended.")
        return
    active[0].cancel()
    print(f"Cancelled SLURM job {active[0].number}. Its finished tasks are kept.")
    print("Submit it again, with no --force, to go on.")
