"""Sending a large mapped array to other processes as its place in a file, rather than as its numbers.

Each of them maps the file for itself, and reads only the pages that it needs.
"""

import io
import pickle
from typing import Any

import cloudpickle
import numpy as np

from hpcdsge.parallel import mapped
from hpcdsge.parallel.outcome import Call
from hpcdsge.parallel.shared_files import Handle


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.handles: set[Handle] = set()

    def reducer_override(self, value: Any) -> Any:
        if type(value) is np.ndarray and (origin := mapped.origin_of(value)):
            self.handles.add(origin.handle)
            return mapped.from_handle, (origin.handle, origin.offset, value.shape, value.dtype.str)
        return super().reducer_override(value)


def by_reference(call: Call) -> tuple[Call, frozenset[Handle]]:
    """The same call with references for its mapped arrays, and the files that it then needs to open.

    It is unpickled only where it runs, and not by Dask's scheduler on the way.
    """
    pickler = _Pickler(content := io.BytesIO())
    pickler.dump(call)
    return Call(_run, (content.getvalue(),)), frozenset(pickler.handles)


def _run(content: bytes) -> Any:
    return pickle.loads(content).run()
