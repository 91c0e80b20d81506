"""A Program as an LLVM function. Every name in it is a counter's: nothing of the model file's text gets in.

    void kernel(double *constants, double *source, i64 source_stride,
                double *target, i64 target_stride, i64 count)

Input i of point p is `source[i * source_stride + p]`, and outputs are laid out likewise. A point's inputs
are all read before its outputs are written, so the two arrays may overlap row for row.

A small program is that one function, with its values in registers. A large one calls a function for each
of its `pieces`. Both do the same arithmetic, so their results are the same to the bit.
"""

from collections.abc import Sequence

from llvmlite import ir

from hpcdsge.kernels.instructions import SHORT, Emitter, Rows, any_of
from hpcdsge.kernels.lanes import DOUBLE, DOUBLES, INTEGER, INTEGERS, LANES, Lanes, broadcast
from hpcdsge.kernels.piece_emitter import call_pieces
from hpcdsge.kernels.pieces import Plan
from hpcdsge.kernels.program import Loop, Program, dependents, frontier
from hpcdsge.symbolic.expression import Expr

ENTRY = "kernel"
# What it costs to compile any other operation, an output, and the largest small program, if these cost 1.
_LONG, _OUTPUT, _LARGEST_WHOLE = 40, 8, 2500


def emit(program: Program) -> ir.Module:
    """A module with the function described above, which takes `LANES` points at a time."""
    pointer = DOUBLE.as_pointer()
    module = ir.Module()
    signature = ir.FunctionType(ir.VoidType(), [pointer, pointer, INTEGER, pointer, INTEGER, INTEGER])
    builder = ir.IRBuilder(ir.Function(module, signature, ENTRY).append_basic_block())
    constants, source, source_stride, target, target_stride, count = builder.function.args
    entry, body, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
    size = sum(_LONG if node.args and node.op not in SHORT else 1 for node in program.varying)
    plan = Plan(program) if size + _OUTPUT * len(program.outputs) > _LARGEST_WHOLE else None
    slots = plan and builder.alloca(DOUBLES, plan.slot_count)
    builder.cbranch(builder.icmp_signed(">", count, INTEGER(0)), body, end)

    builder.position_at_end(body)
    first = builder.phi(INTEGER)
    left = broadcast(builder, builder.sub(count, first))
    present = builder.icmp_signed("<", ir.Constant(INTEGERS, list(range(LANES))), left)
    rows = Rows(source, source_stride, first, present), Rows(target, target_stride, first, present)
    if plan:
        call_pieces(program, plan, builder, constants, slots, *rows)
    else:
        _Whole(program, builder, constants, *rows).write()
    following = builder.add(first, INTEGER(LANES))
    first.add_incoming(INTEGER(0), entry)
    first.add_incoming(following, builder.block)
    builder.cbranch(builder.icmp_signed("<", following, count), body, end)

    builder.position_at_end(end)
    builder.ret_void()
    return module


class _Whole(Emitter):
    def __init__(
        self, program: Program, builder: ir.IRBuilder, constants: ir.Value, source: Rows, target: Rows
    ) -> None:
        super().__init__(program, builder, constants)
        self.source, self.target, self.present = source, target, source.present
        self.input_row = {node: row for row, node in enumerate(program.inputs)}

    def write(self) -> None:
        for loop in self.program.loops:
            self._loop(loop)
        for row, lanes in enumerate(self._values(self.program.outputs)):
            self.target.write(self.builder, INTEGER(row), lanes.value)

    def _compute(self, node: Expr) -> Lanes:
        if node in self.input_row:
            return Lanes(self.builder, self.source.read(self.builder, INTEGER(self.input_row[node])))
        return super()._compute(node)

    def _loop(self, loop: Loop) -> None:
        builder, steps = self.builder, [*loop.update, loop.done]
        self._values(frontier(steps, dependents(steps, set(loop.carried))))
        initial, outside = self._values(loop.initial), self.known.copy()
        before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)

        builder.position_at_end(body)
        active = builder.phi(self.present.type)
        old = [Lanes(builder, builder.phi(DOUBLES)) for _ in loop.carried]
        self.known.update(zip(loop.carried, old, strict=True))
        # A lane that is done keeps its values, so no point depends on its neighbours.
        new = [kept.replaced(active, step) for kept, step in zip(old, self._values(loop.update), strict=True)]
        still_active = builder.and_(active, builder.not_(self._flags(loop.done)))
        phis = [
            (phi.value, first.value, last.value) for phi, first, last in zip(old, initial, new, strict=True)
        ]
        for phi, first, last in [(active, self.present, still_active), *phis]:
            phi.add_incoming(first, before)
            phi.add_incoming(last, body)
        builder.cbranch(any_of(builder, still_active), body, after)

        builder.position_at_end(after)
        self.known = outside | dict(zip(loop.carried, new, strict=True))

    def _values(self, roots: Sequence[Expr]) -> list[Lanes]:
        stack = list(roots)[::-1]
        while stack:
            node = stack[-1]
            is_computed_here = node in self.program.varying and node not in self.known
            waiting = [arg for arg in node.args if arg not in self.known] if is_computed_here else []
            if waiting:
                stack.extend(reversed(waiting))
            elif stack.pop() not in self.known:
                self.known[node] = self._compute(node)
        return [self.known[root] for root in roots]
