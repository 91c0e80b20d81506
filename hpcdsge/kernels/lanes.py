"""Arithmetic on vectors of doubles, written as LLVM instructions. Each lane is one point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

from llvmlite import ir

LANES = 16  # two registers with AVX-512: the second hides the first's latency
DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
DOUBLES, INTEGERS = ir.VectorType(DOUBLE, LANES), ir.VectorType(INTEGER, LANES)
_FIRST_LANE = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)


@lru_cache(maxsize=64)
def integers(value: int) -> ir.Constant:
    return ir.Constant(INTEGERS, [value] * LANES)


@lru_cache(maxsize=256)
def _doubles(text: str) -> ir.Constant:
    """Kept, since a vector constant is slow to make and to print. Its key is text because 0.0 == -0.0."""
    return ir.Constant(DOUBLES, [float.fromhex(text)] * LANES)


def broadcast(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    blank = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, _FIRST_LANE)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    """Call an LLVM intrinsic or a function of the C library."""
    module = builder.module
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(module.globals.get(name) or ir.Function(module, signature, name), args)


@dataclass(frozen=True, eq=False)
class Lanes:
    """A vector of doubles in the code being written. Arithmetic on it appends instructions to `builder`."""

    builder: ir.IRBuilder
    value: ir.Value

    @classmethod
    def of(cls, builder: ir.IRBuilder, number: float) -> Lanes:
        return cls(builder, _doubles(float(number).hex()))

    def _raw(self, other: Lanes | float) -> ir.Value:
        return (other if isinstance(other, Lanes) else Lanes.of(self.builder, other)).value

    def __add__(self, other: Lanes | float) -> Lanes:
        return Lanes(self.builder, self.builder.fadd(self.value, self._raw(other)))

    def __sub__(self, other: Lanes | float) -> Lanes:
        return Lanes(self.builder, self.builder.fsub(self.value, self._raw(other)))

    def __mul__(self, other: Lanes | float) -> Lanes:
        return Lanes(self.builder, self.builder.fmul(self.value, self._raw(other)))

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return Lanes(self.builder, self.builder.fdiv(self.value, self._raw(other)))

    def __neg__(self) -> Lanes:
        return Lanes(self.builder, self.builder.fneg(self.value))

    def intrinsic(self, name: str, *others: Lanes | float) -> Lanes:
        args = map(self._raw, others)
        return Lanes(self.builder, call(self.builder, f"llvm.{name}.v{LANES}f64", DOUBLES, self.value, *args))

    def times_plus(self, factor: Lanes | float, term: Lanes | float) -> Lanes:
        return self.intrinsic("fmuladd", factor, term)

    def compare(self, relation: str, other: Lanes | float) -> ir.Value:
        """Flags. As in NumPy, only "!=" holds of NaN."""
        compare = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return compare(relation, self.value, self._raw(other))

    def replaced(self, flags: ir.Value, other: Lanes | float) -> Lanes:
        """`other` in the flagged lanes."""
        return Lanes(self.builder, self.builder.select(flags, self._raw(other), self.value))

    @property
    def bits(self) -> ir.Value:
        return self.builder.bitcast(self.value, INTEGERS)

    @classmethod
    def from_bits(cls, builder: ir.IRBuilder, bits: ir.Value) -> Lanes:
        return cls(builder, builder.bitcast(bits, DOUBLES))
