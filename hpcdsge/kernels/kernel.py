"""Expressions compiled to run on many points at once."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hpcdsge.kernels.machine_code import address_of
from hpcdsge.kernels.newton import Root, needed_roots
from hpcdsge.kernels.program import Program
from hpcdsge.kernels.steady_values import constants_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import Expr

_POINTER, _SIZE = ctypes.c_void_p, ctypes.c_int64
_SIGNATURE = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _SIZE, _POINTER, _SIZE, _SIZE)


class Kernel:
    """Machine code that evaluates expressions at many points at once, for any calibration.

    Parameters
    ----------
    inputs : sequence of Expr
        The leaves that differ from point to point. Any other leaf is a constant, which `bind` gives a value.
    outputs : sequence of Expr
        They may hold the unknowns of `roots`. Outside its domain an output is NaN.
    roots : sequence of Root, optional
        Equations that the kernel solves at each point by Newton's method, in this order.
    guesses : mapping, optional
        Where their unknowns start, if not at the steady state.

    Notes
    -----
    A point's outputs do not depend, by one bit, on the other points in a call.
    """

    def __init__(
        self,
        inputs: Sequence[Expr],
        outputs: Sequence[Expr],
        roots: Sequence[Root] = (),
        guesses: Mapping[Expr, Expr] | None = None,
    ) -> None:
        roots = needed_roots(roots, outputs)
        moving = [*inputs, *(unknown for root in roots for unknown in root.unknowns)]
        self.program = Program.lowered(inputs, [root.loop(moving, guesses or {}) for root in roots], outputs)
        self._constants = Tape(self.program.constants)
        self._address = address_of(self.program)

    def bind(self, model: Model, symbols: Mapping[Expr, float] | None = None) -> "BoundKernel":
        """The kernel at a model's parameters and steady state.

        `symbols` has the value of each constant symbol, and the steady state of each that is an input.
        """
        return self.at(constants_of(model, symbols or {}))

    def at(self, value_of: Callable[[Expr], float]) -> "BoundKernel":
        """The kernel at given values of its constant leaves."""
        constants = np.array(self._constants(value_of), float)
        return BoundKernel(self._address, constants, len(self.program.inputs), len(self.program.outputs))


@dataclass(frozen=True)
class BoundKernel:
    """A kernel at one calibration. Numba code runs it by `kernels.calling.run(address, constants, ...)`.

    The address holds in one process only: send the model to a worker, and build the kernel there.
    """

    address: int
    constants: Floats
    inputs: int
    outputs: int

    def __call__(self, source: Floats, out: Floats | None = None) -> Floats:
        """The (outputs, points) for (inputs, points). It releases the interpreter's lock."""
        source = np.ascontiguousarray(source, float)
        rows, count = source.shape
        out = np.empty((self.outputs, count)) if out is None else out
        fits = out.shape == (self.outputs, count) and out.dtype == float and out.flags.c_contiguous
        if rows != self.inputs or not fits:
            raise ValueError(f"a kernel from {self.inputs} rows to {self.outputs} got {rows} and {out.shape}")
        _SIGNATURE(self.address)(
            self.constants.ctypes.data, source.ctypes.data, count, out.ctypes.data, count, count
        )
        return out

    def __reduce__(self) -> str:
        raise TypeError("a kernel cannot leave the process that loaded it")
