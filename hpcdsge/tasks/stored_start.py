"""A solution in a store, from which a job's solve starts."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpcdsge.errors import HpcdsgeError, InputError, OptionError, collecting_warnings, unknown
from hpcdsge.files import path_from
from hpcdsge.model.model import Model
from hpcdsge.solution import Solution
from hpcdsge.store import Entry, Store, open_store

_KEYS = ("store", "label", "case", "model")


@dataclass(frozen=True)
class StoredStart:
    path: Path
    names: Mapping[str, str]  # the arguments of `Store.entry`

    @classmethod
    def of(cls, table: Mapping[str, Any], folder: Path) -> Self:
        for key, value in table.items():
            if key not in _KEYS:
                raise OptionError(unknown("key", key, _KEYS), key=("start", key))
            if not isinstance(value, str) or "\0" in value:
                raise OptionError(f"the start's '{key}' must be text, not {value!r}", key=("start", key))
        names = dict(table)
        if "store" not in names:
            raise OptionError("the start needs 'store', the path of an earlier job's results", key=("start",))
        return cls(path_from(folder, names.pop("store")), names)

    def digest(self) -> str:
        """It stands for the solution's model, method and numbers, wherever and under whatever names it is."""
        with self._opened() as (store, entry):
            return _digest(store, entry)

    def model(self) -> Model:
        with self._opened() as (store, entry):
            return store.model(entry.case, entry.model)

    def solution(self, digest: str) -> Solution:
        with self._opened() as (store, entry):
            if _digest(store, entry) != digest:
                raise InputError("changed while the job was running", str(self.path))
            return store.solution(entry.label, entry.case, entry.model)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Store, Entry]]:
        try:
            with open_store(self.path) as store, collecting_warnings():  # those were the earlier job's
                if (entry := store.entry(**self.names)).failure:
                    raise InputError(f"{entry.path} has no solution: {entry.failure}", str(self.path))
                yield store, entry
        except HpcdsgeError as error:
            raise OptionError(f"the start cannot be used: {error}", key=("start",)) from None


def _digest(store: Store, entry: Entry) -> str:
    found = hashlib.sha256(entry.key.encode())
    for _, variable in sorted(store.group(f"{entry.path}/solution").variables.items()):
        found.update(np.ascontiguousarray(variable.data).data)
    return found.hexdigest()
