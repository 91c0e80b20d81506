"""Collecting a task's warnings, whatever other threads do meanwhile."""

from collections.abc import Iterator
from contextlib import contextmanager

from hpcdsge.errors import withheld


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Yield a list that afterwards holds this thread's distinct warnings, each as one line."""
    messages: list[str] = []
    token = withheld.set(messages)
    try:
        yield messages
    finally:
        withheld.reset(token)
        messages[:] = dict.fromkeys(" ".join(message.split()) for message in messages)
