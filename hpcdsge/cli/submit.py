"""hpcdsge submit"""

import argparse
import shlex

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.ending import say


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_job(parser)
    shared.add_out(parser)
    shared.add_defines(parser)
    parser.add_argument("--backend", choices=("dask", "mpi"), help="default: dask")
    parser.add_argument("--nodes", type=shared.count, metavar="N")
    parser.add_argument(
        "--tasks", type=shared.count, metavar="N", help="processes in all (default: one a node)"
    )
    shared.add_slurm(parser)
    shared.add_replacing(parser)
    parser.add_argument("--wait", action="store_true", help="follow the job's log, and return its status")
    parser.add_argument("--dry-run", action="store_true", help="check the job and print the script")


def run(arguments: argparse.Namespace) -> int:
    from hpcdsge.cli.summary import MAX_ROWS, print_store
    from hpcdsge.runner.submitting import checked_script, follow, submit
    from hpcdsge.runner.workspace import store_path
    from hpcdsge.store import open_store

    job = shared.job_from(arguments)
    out, settings = store_path(arguments.job, arguments.out), shared.slurm_settings(arguments, job.slurm)
    flags = [f"--{name}={it}" for name in ("define", "method", "set") for it in getattr(arguments, name)]
    script = checked_script(job, arguments.job, out, settings, flags)
    if arguments.dry_run:
        print(script, end="")
        return 0
    if (submission := submit(job, out, script, arguments.update, arguments.force)) is None:
        say(f"{out} already holds this job's results; --force would compute them again")
        with open_store(out) as store:
            print_store(store, MAX_ROWS)
        return 0
    print(f"Submitted SLURM job {submission.number}. Its log is {submission.log}", flush=True)
    hint = f"'hpcdsge status {shlex.quote(str(out))}' says how far it has come, and 'cancel' stops it"
    if not arguments.wait:
        print(hint)
        return 0
    try:
        return follow(submission, lambda text: print(text, end="", flush=True))
    except KeyboardInterrupt:
        say(f"The job goes on. {hint}")
        return 130
