"""The pieces of a large Program as LLVM functions, and the calls of them."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from hpcdsge.kernels.instructions import SHORT, Emitter, Rows, any_of, operation
from hpcdsge.kernels.lanes import DOUBLES, INTEGER, Lanes
from hpcdsge.kernels.pieces import ACTIVE_SLOT, PRESENT_SLOT, Piece, Plan
from hpcdsge.kernels.program import Program
from hpcdsge.symbolic.expression import Expr


def call_pieces(
    program: Program,
    plan: Plan,
    builder: ir.IRBuilder,
    constants: ir.Value,
    slots: ir.Value,
    source: Rows,
    target: Rows,
) -> None:
    present = Lanes.of(builder, 0).replaced(source.present, 1)
    builder.store(present.value, builder.gep(slots, [INTEGER(PRESENT_SLOT)]))
    _copy(builder, plan.inputs, slots, source, is_output=False)
    starts, ends = {loop[0] for loop in plan.loops}, {loop[-1] for loop in plan.loops}
    for index, piece in enumerate(plan.pieces):
        if index in starts:
            body = builder.append_basic_block()
            builder.branch(body)
            builder.position_at_end(body)
        inner = _new_function(builder.module, f"piece{index}", ir.VoidType(), [constants, slots])
        _OnePiece(program, inner, piece).write()
        builder.call(inner.function, [constants, slots])
        _copy(builder, piece.outputs, slots, target, is_output=True)
        if index in ends:
            active = Lanes(builder, builder.load(builder.gep(slots, [INTEGER(ACTIVE_SLOT)])))
            after = builder.append_basic_block()
            builder.cbranch(any_of(builder, active.compare("!=", 0)), body, after)
            builder.position_at_end(after)


def _copy(
    builder: ir.IRBuilder, pairs: Sequence[tuple[int, int]], slots: ir.Value, rows: Rows, is_output: bool
) -> None:
    """Copy between rows and slots by a loop over a table of `pairs`, so that a row adds no instructions."""
    if not pairs:
        return
    module, name, data = builder.module, f"copy{is_output:d}", bytearray(np.array(pairs, np.int64))
    kind = ir.ArrayType(ir.IntType(8), len(data))
    table = ir.GlobalVariable(module, kind, module.get_unique_name("table"))
    table.initializer, table.global_constant, table.linkage, table.align = kind(data), True, "internal", 8
    args = [table.bitcast(INTEGER.as_pointer()), INTEGER(2 * len(pairs)), slots, *rows]
    if name not in module.globals:
        inner = _new_function(module, name, ir.VoidType(), args)
        entries, length, slots, *others = inner.function.args
        entry, body, end = inner.block, inner.append_basic_block(), inner.append_basic_block()
        inner.branch(body)
        inner.position_at_end(body)
        index, rows = inner.phi(INTEGER), Rows(*others)
        row, slot = (inner.load(inner.gep(entries, [inner.add(index, INTEGER(k))])) for k in (0, 1))
        if is_output:
            rows.write(inner, row, inner.load(inner.gep(slots, [slot])))
        else:
            inner.store(rows.read(inner, row), inner.gep(slots, [slot]))
        following = inner.add(index, INTEGER(2))
        index.add_incoming(INTEGER(0), entry)
        index.add_incoming(following, body)
        inner.cbranch(inner.icmp_signed("<", following, length), body, end)
        inner.position_at_end(end)
        inner.ret_void()
    builder.call(module.globals[name], args)


def _new_function(module: ir.Module, name: str, result: ir.Type, args: Sequence[ir.Value]) -> ir.IRBuilder:
    function = ir.Function(module, ir.FunctionType(result, [arg.type for arg in args]), name)
    function.linkage = "internal"
    function.attributes.add("nounwind")
    return ir.IRBuilder(function.append_basic_block())


class _OnePiece(Emitter):
    def __init__(self, program: Program, builder: ir.IRBuilder, piece: Piece) -> None:
        super().__init__(program, builder, builder.function.args[0])
        self.piece, self.slots = piece, builder.function.args[1]

    def write(self) -> None:
        for node, target, _ in self.piece.steps:
            (lanes,) = self._values([node])
            if target in self.piece.stores:
                self.builder.store(lanes.value, self._slot(self.piece.stores[target]))
        self.builder.ret_void()

    def _slot(self, index: int) -> ir.Value:
        return self.builder.gep(self.slots, [INTEGER(index)])

    def _values(self, roots: Sequence[Expr]) -> list[Lanes]:
        for node in roots:
            if node in self.known:
                continue
            if node in self.piece.loads:
                self.known[node] = Lanes(self.builder, self.builder.load(self._slot(self.piece.loads[node])))
            else:
                self.known[node] = self._compute(node)
        return [self.known[root] for root in roots]

    def _operation(self, op: str, args: Sequence[Lanes]) -> Lanes:
        """A long operation is written once, as a function that all pieces call."""
        if op in SHORT:
            return operation(op, args)
        module, name, values = self.builder.module, f"lanes.{op}", [arg.value for arg in args]
        if name not in module.globals:
            inner = _new_function(module, name, DOUBLES, values)
            inner.ret(operation(op, [Lanes(inner, arg) for arg in inner.function.args]).value)
        return Lanes(self.builder, self.builder.call(module.globals[name], values))
