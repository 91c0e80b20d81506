"""How a command ends: a message and an exit status, and a traceback only for a bug."""

import errno
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

from hpcdsge import interrupts
from hpcdsge.errors import HpcdsgeError, HpcdsgeWarning

PAUSED = 75  # EX_TEMPFAIL of sysexits.h
RESUME_HINT = "run the same command, but with no --force, to go on"


def guarded(command: Callable[[], int | None]) -> int:
    """Run a command and return its exit status. Errors that the user can mend are printed as one message."""
    try:
        with interrupts.stopping_on(signal.SIGINT, signal.SIGTERM), _plain_messages():
            status = command() or 0
            sys.stdout.flush()
            return status
    except HpcdsgeError as error:
        say(f"hpcdsge: error: {error}")
        return error.exit_status
    except KeyboardInterrupt as interrupt:
        say(f"hpcdsge: interrupted. Whatever a job had finished is kept; {RESUME_HINT}")
        _exit_now(128 + (interrupt.args[0] if interrupt.args else signal.SIGINT))
    except BrokenPipeError:  # a reader such as `head` has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except MemoryError as error:
        say(f"hpcdsge: error: out of memory. {error}")
        return 1
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            say(
                f"hpcdsge: error: the disk is full ({os.strerror(error.errno)}). Finished tasks are kept "
                f"and no store was changed; make room, and {RESUME_HINT}"
            )
        else:
            say(f"hpcdsge: error: {error}")
        return 1


def say(text: str) -> None:
    """Print to the current sys.stderr, which a progress bar replaces in order to keep lines above itself."""
    with suppress(OSError):  # a log on a full disk must not hide the exit status
        print(text, file=sys.stderr, flush=True)


class _PlainHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show the package's log and warnings as plain lines."""
    logger, handler, usual = logging.getLogger("hpcdsge"), _PlainHandler(), warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, HpcdsgeWarning):
            say(f"warning: {message}")
        else:
            usual(message, category, *place, **more)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(action="default", category=HpcdsgeWarning):
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)


def _exit_now(status: int) -> NoReturn:
    """Leave without waiting for threads and ranks that are still computing."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(status)
    os._exit(status)
