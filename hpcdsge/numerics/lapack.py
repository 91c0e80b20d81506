"""BLAS and LAPACK for Numba code that works on small matrices many times, without the interpreter's lock."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from hpcdsge.numerics import Floats

_N, _T, _V = map(ord, "NTV")


def _routine(library: str, name: str) -> Any:
    """One of SciPy's, taking a tuple of arrays, floats and integers. A letter is given by its code.

    It is called by a symbol and not by its address, so that its callers can be cached.
    """
    symbol = f"hpcdsge_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        pointers = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, args[0]), strict=True):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                wanted = types.float64 if isinstance(kind, types.Float) else types.int32
                pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        function = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, function, symbol), pointers)

    return intrinsic(lambda _, arguments: (types.none(arguments), generate))


_dgemm, _dgges, _dtgsen = _routine("blas", "dgemm"), _routine("lapack", "dgges"), _routine("lapack", "dtgsen")


@njit("void(f8[:, :], f8, f8[:, :], f8[:, :])", cache=True, nogil=True)
def add_product(c: Floats, factor: float, a: Floats, b: Floats) -> None:
    """c += factor a b. They may be blocks of larger matrices, and a and b may be transposed."""
    if c.size and a.size:
        a_is_plain, b_is_plain = a.strides[1] == 8 and a.strides[0] >= 8 * a.shape[1], b.strides[1] == 8
        b_is_plain = b_is_plain and b.strides[0] >= 8 * b.shape[1]
        lda = a.strides[0] // 8 if a_is_plain else max(a.strides[1] // 8, a.shape[0])
        ldb = b.strides[0] // 8 if b_is_plain else max(b.strides[1] // 8, b.shape[0])
        # Fortran reads each matrix as its transpose, so it is asked for c' += b' a'.
        kinds = _N if b_is_plain else _T, _N if a_is_plain else _T
        sizes = c.shape[1], c.shape[0], a.shape[1]
        _dgemm((*kinds, *sizes, factor, b, ldb, a, lda, 1.0, c, c.strides[0] // 8))


@njit(cache=True, nogil=True)
def ordered_qz(a: Floats, b: Floats, least: float, most: float) -> tuple[Floats, Floats]:
    """The roots of x a = λ x b, and orthonormal rows of which the first span the x with least ≤ |λ| < most.

    It overwrites the square matrices a and b, whose entries should be of order 1. It returns the roots'
    moduli and the rows. A modulus is NaN if the pencil is singular, or if LAPACK fails.
    """
    n = len(a)
    real, imaginary, beta, moduli = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    vectors, work = np.empty((n, n)), np.empty(64 * n + 64)
    chosen, info, unused = np.zeros(n, np.int32), np.zeros(2, np.int32), np.zeros(2, np.int32)
    if n:
        roots = real, imaginary, beta
        _dgges(
            (_N, _V, _N, 0, n, a, n, b, n, unused, *roots, work, 1, vectors, n, work, len(work), chosen, info)
        )
        for i in range(n):
            top, bottom = np.hypot(real[i], imaginary[i]), abs(beta[i])
            moduli[i] = np.nan if info[0] or max(top, bottom) < 1e-11 else top / max(bottom, 1e-300)
            chosen[i] = least <= moduli[i] < most
        outputs = unused, 0.0, 0.0, work, work, len(work), unused, 1, info
        _dtgsen((0, 0, 1, chosen, n, a, n, b, n, *roots, work, 1, vectors, n, *outputs))
        if info[0]:
            moduli[0] = np.nan
    return moduli, vectors
