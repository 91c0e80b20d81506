"""An interrupt stops a job and blames no task, even where Python or a library would lose it."""

import ctypes
import signal
import sys
import time
import weakref

import pytest

import hpcdsge as hd
from hpcdsge import interrupts, methods
from hpcdsge.store import open_store
from tests.support.commands import PATIENCE

JOB = 'model = "growth"\n[methods.perturbation]\norder = 1'


def in_a_finaliser(number):
    weakref.finalize(set(), signal.raise_signal, number)
    time.sleep(PATIENCE)


def in_a_callback_whose_caller_then_fails(number):
    """As when LLVM hands Numba the code that it has compiled."""
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(number))()
    raise RuntimeError("no compiled object yet")


def in_code_that_raises_its_own_error(number):
    try:
        signal.raise_signal(number)
    except KeyboardInterrupt:
        raise ImportError("the extension failed to load") from None


PLACES = [in_a_finaliser, in_a_callback_whose_caller_then_fails, in_code_that_raises_its_own_error]


@pytest.fixture
def control_c():
    """A shell that starts the tests in the background has them ignore Ctrl-C."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield signal.SIGINT
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("place", PLACES)
def test_the_command_stops(shell, hpcdsge, place, number):
    (shell.folder / "one.toml").write_text(JOB)
    program = (
        f"import sys; from hpcdsge import cli, methods; from tests.runner import test_interrupts as places\n"
        f"methods.solve = lambda *_, **__: places.{place.__name__}({int(number)})\n"
        "sys.exit(cli.main(['run', 'one.toml']))"
    )
    output = shell.spawn(sys.executable, "-c", program).finish(status=128 + number, seconds=60)
    assert "interrupted" in output
    assert "Traceback" not in output
    assert not list(shell.folder.glob("results/*.work/parts/*.failed"))
    hpcdsge("run", "one.toml")
    assert [entry.failure for entry in open_store(shell.folder / "results/one.h5").entries] == [None]


@pytest.mark.parametrize("place", PLACES)
def test_run_job_stops_and_leaves_the_interpreter_as_it_was(tmp_path, monkeypatch, control_c, place):
    (tmp_path / "one.toml").write_text(JOB)
    monkeypatch.setattr(methods, "solve", lambda *_, **__: place(control_c))
    hook = sys.unraisablehook
    with pytest.raises(KeyboardInterrupt):
        hd.run_job(tmp_path / "one.toml", tmp_path / "one.h5")
    assert not (tmp_path / "one.h5").exists()
    assert (sys.unraisablehook, signal.getsignal(control_c)) == (hook, signal.default_int_handler)


def test_an_interrupt_dropped_at_the_last_moment_is_raised(control_c):
    with pytest.raises(KeyboardInterrupt), interrupts.stopping_on(control_c):
        weakref.finalize(set(), signal.raise_signal, control_c)


def test_an_error_outside_any_task_gives_way_to_the_interrupt(control_c):
    with pytest.raises(KeyboardInterrupt), interrupts.stopping_on(control_c):
        in_code_that_raises_its_own_error(control_c)


def test_other_errors_in_finalisers_are_still_reported(monkeypatch, control_c):
    seen = []
    monkeypatch.setattr(sys, "unraisablehook", lambda unraisable: seen.append(unraisable.exc_type))
    with interrupts.stopping_on(control_c):
        weakref.finalize(set(), int, "not a number")
    assert seen == [ValueError]


def test_a_programs_own_handler_is_left_alone(control_c):
    seen = []
    signal.signal(control_c, lambda number, frame: seen.append(number))
    with interrupts.stopping_on(control_c):
        signal.raise_signal(control_c)
    assert seen == [control_c]
