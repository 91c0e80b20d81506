"""Install the checkout into .venv, with the extras named as arguments. environment.sh calls this."""

import fcntl
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"
LOCK = VENV / "lock"
STAMPS = VENV / "stamps"
UNFINISHED = VENV / "unfinished"  # left behind only by a set-up that was cut off


def is_sound() -> bool:
    """Whether .venv is whole and still where it was made: its scripts hold its path."""
    pip = VENV / "bin" / "pip"
    return PYTHON.exists() and pip.exists() and str(VENV) in pip.read_text() and not UNFINISHED.exists()


def empty() -> None:
    for path in set(VENV.iterdir()) - {LOCK, UNFINISHED}:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def install(extras: list[str], lock: int) -> None:
    def succeeds(*command: str | Path) -> bool:
        # A child shares the lock, so it holds even if this process is killed first.
        return subprocess.run(command, cwd=ROOT, pass_fds=[lock], stdin=subprocess.DEVNULL).returncode == 0

    wanted = f"{ROOT}\n".encode() + (ROOT / "pyproject.toml").read_bytes()
    stamps = [STAMPS / extra for extra in extras]
    sound = is_sound()
    if sound and all(stamp.exists() and stamp.read_bytes() == wanted for stamp in stamps):
        return
    print(f"Setting up {VENV}; this takes a minute or two, once.")
    UNFINISHED.touch()
    if not sound:
        empty()
        if not succeeds(sys.executable, "-m", "venv", VENV):
            sys.exit("hpcdsge: Python could not make a virtual environment; see its message above")
    target = f".[{','.join(extras)}]"
    if not succeeds(PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-e", target):
        if sound:  # without a network, say, what worked before still does
            UNFINISHED.unlink()
        sys.exit("hpcdsge: pip could not install the dependencies; see its message above")
    STAMPS.mkdir(exist_ok=True)
    for stamp in stamps:
        stamp.write_bytes(wanted)
    UNFINISHED.unlink()


if __name__ == "__main__":
    try:
        VENV.mkdir(exist_ok=True)
        with LOCK.open("w") as file:
            # Some cluster file systems have no locks; there, set up from one shell at a time.
            try:
                fcntl.flock(file, fcntl.LOCK_EX)
            except OSError as error:
                print(f"hpcdsge: setting up without a lock ({error.strerror})")
            install(sys.argv[1:], file.fileno())
    except OSError as error:
        sys.exit(f"hpcdsge: cannot set up {VENV}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
