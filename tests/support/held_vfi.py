"""The real value iteration, on a backend that tells which processes hold its slabs and waits at the gate."""

import time
from functools import partial

from hpcdsge.methods import vfi
from hpcdsge.methods.vfi import Options, check, restore, splits
from tests.support import gate

__all__ = ["Options", "check", "restore", "solve", "splits"]


def solve(model, options, backend):
    return vfi.solve(model, options, Gated(backend, model))


def marked_slab(factory, *arguments):
    gate.mark("block")
    return factory(*arguments)


class Gated:
    def __init__(self, backend, model):
        self.slots, self._backend, self._model = backend.slots, backend, model

    def __getattr__(self, name):
        return getattr(self._backend, name)

    def blocks(self, factory, arguments):
        slabs = self._backend.blocks(partial(marked_slab, factory), arguments)
        exchange = slabs.exchange

        def wait_and_exchange(transfers):
            while gate.holds(self._model):
                time.sleep(0.05)
            exchange(transfers)

        slabs.exchange = wait_and_exchange
        return slabs
