"""The LLVM instructions for one node of a Program, and for reading and writing its rows."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from llvmlite import ir

from hpcdsge.kernels import vector_maths
from hpcdsge.kernels.lanes import DOUBLE, DOUBLES, INTEGER, LANES, Lanes, broadcast, call
from hpcdsge.kernels.program import Program
from hpcdsge.symbolic.expression import Expr

_RELATIONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_VECTORISED: dict[str, Callable[..., Lanes]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "exp": vector_maths.exp,
    "log": vector_maths.log,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "abs": lambda x: x.intrinsic("fabs"),
    "sign": lambda x: x.replaced(x.compare(">", 0), 1).replaced(x.compare("<", 0), -1),
    "max": lambda a, b: b.replaced(a.compare(">", b), a).replaced(a.compare("!=", a), a),
    "min": lambda a, b: b.replaced(a.compare("<", b), a).replaced(a.compare("!=", a), a),
}
SHORT = {*_RELATIONS, *_VECTORISED, "select"} - {"exp", "log"}


class Rows(NamedTuple):
    """The inputs or outputs of the group of lanes that starts at the point `first`."""

    array: ir.Value
    stride: ir.Value
    first: ir.Value
    present: ir.Value

    def _place(self, builder: ir.IRBuilder, row: ir.Value) -> tuple[ir.Value, ...]:
        """The address, alignment and mask."""
        offset = builder.add(builder.mul(self.stride, row), self.first)
        return builder.gep(self.array, [offset]), ir.IntType(32)(8), self.present

    def read(self, builder: ir.IRBuilder, row: ir.Value) -> ir.Value:
        blank = ir.Constant(DOUBLES, None)
        return call(builder, f"llvm.masked.load.v{LANES}f64.p0", DOUBLES, *self._place(builder, row), blank)

    def write(self, builder: ir.IRBuilder, row: ir.Value, value: ir.Value) -> None:
        call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), value, *self._place(builder, row))


def any_of(builder: ir.IRBuilder, flags: ir.Value) -> ir.Value:
    packed = builder.bitcast(flags, ir.IntType(LANES))
    return builder.icmp_unsigned("!=", packed, packed.type(0))


def operation(op: str, args: Sequence[Lanes]) -> Lanes:
    if op in _VECTORISED:
        return _VECTORISED[op](*args)
    builder, result = args[0].builder, ir.Constant(DOUBLES, None)
    for lane in map(INTEGER, range(LANES)):  # the rarer functions have the C library's names
        scalars = [builder.extract_element(arg.value, lane) for arg in args]
        result = builder.insert_element(result, call(builder, op, DOUBLE, *scalars), lane)
    return Lanes(builder, result)


class Emitter(ABC):
    """Writes the instructions for one group of lanes."""

    def __init__(self, program: Program, builder: ir.IRBuilder, constants: ir.Value) -> None:
        self.program, self.builder, self.constants = program, builder, constants
        self.known: dict[Expr, Lanes] = {}
        self._relations: dict[Lanes, ir.Value] = {}  # the flags behind a vector of zeros and ones

    @abstractmethod
    def _values(self, roots: Sequence[Expr]) -> list[Lanes]: ...

    def _flags(self, node: Expr) -> ir.Value:
        (lanes,) = self._values([node])
        return self._relations.get(lanes) or lanes.compare("!=", 0)

    def _compute(self, node: Expr) -> Lanes:
        builder, program = self.builder, self.program
        if node.op == "number":
            return Lanes.of(builder, node.value)
        if node in program.constant_slots:
            scalar = builder.load(builder.gep(self.constants, [INTEGER(program.constant_slots[node])]))
            return Lanes(builder, broadcast(builder, scalar))
        args = self._values(node.args)
        if node.op in _RELATIONS:
            flags = args[0].compare(_RELATIONS[node.op], args[1])
            result = Lanes.of(builder, 0).replaced(flags, 1)
            self._relations[result] = flags
            return result
        if node.op == "select":
            return args[2].replaced(self._flags(node.args[0]), args[1])
        return self._operation(node.op, args)

    def _operation(self, op: str, args: Sequence[Lanes]) -> Lanes:
        return operation(op, args)
