"""A Program as an LLVM function. Every name in it is a counter's: nothing of the model file's text gets in.

    void kernel(double *constants, double *source, i64 source_stride,
                double *target, i64 target_stride, i64 count)

Input i of point p is `source[i * source_stride + p]`, and outputs are laid out likewise. A point's inputs
are all read before its outputs are written, so the two arrays may overlap row for row.
"""

import operator
from collections.abc import Callable, Sequence

from llvmlite import ir

from hpcdsge.kernels import vector_maths
from hpcdsge.kernels.lanes import DOUBLE, DOUBLES, INTEGER, INTEGERS, LANES, Lanes, broadcast, call
from hpcdsge.kernels.program import Loop, Program, dependents, frontier
from hpcdsge.symbolic.expression import Expr

ENTRY = "kernel"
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


def emit(program: Program) -> ir.Module:
    """A module with the one function described above, which takes `LANES` points at a time."""
    pointer = DOUBLE.as_pointer()
    module = ir.Module()
    signature = ir.FunctionType(ir.VoidType(), [pointer, pointer, INTEGER, pointer, INTEGER, INTEGER])
    _Emitter(program, ir.Function(module, signature, ENTRY)).write()
    return module


class _Emitter:
    def __init__(self, program: Program, function: ir.Function) -> None:
        self.program = program
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.constants, self.source, self.source_stride, self.target, self.target_stride, self.count = (
            function.args
        )
        self.constant_slot = {node: slot for slot, node in enumerate(program.constants)}
        self.input_row = {node: row for row, node in enumerate(program.inputs)}
        self.known: dict[Expr, Lanes] = {}

    def write(self) -> None:
        builder = self.builder
        entry, body, end = builder.block, builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed(">", self.count, INTEGER(0)), body, end)

        builder.position_at_end(body)
        self.first = builder.phi(INTEGER)
        left = broadcast(builder, builder.sub(self.count, self.first))
        self.present = builder.icmp_signed("<", ir.Constant(INTEGERS, list(range(LANES))), left)
        for loop in self.program.loops:
            self._loop(loop)
        for row, lanes in enumerate(self._values(self.program.outputs)):
            place = self._place(self.target, self.target_stride, row)
            call(builder, f"llvm.masked.store.v{LANES}f64.p0", ir.VoidType(), lanes.value, *place)
        following = builder.add(self.first, INTEGER(LANES))
        self.first.add_incoming(INTEGER(0), entry)
        self.first.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, self.count), body, end)

        builder.position_at_end(end)
        builder.ret_void()

    def _place(self, array: ir.Value, stride: ir.Value, row: int) -> tuple[ir.Value, ...]:
        """The address, alignment and mask of this group of lanes in a row."""
        offset = self.builder.add(self.builder.mul(stride, INTEGER(row)), self.first)
        return self.builder.gep(array, [offset]), ir.IntType(32)(8), self.present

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
        packed = builder.bitcast(still_active, ir.IntType(LANES))
        builder.cbranch(builder.icmp_unsigned("!=", packed, packed.type(0)), body, after)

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

    def _flags(self, node: Expr) -> ir.Value:
        if node.op in _RELATIONS and node in self.program.varying:
            left, right = self._values(node.args)
            return left.compare(_RELATIONS[node.op], right)
        return self._values([node])[0].compare("!=", 0)

    def _compute(self, node: Expr) -> Lanes:
        builder = self.builder
        if node.op == "number":
            return Lanes.of(builder, node.value)
        if node in self.constant_slot:
            scalar = builder.load(builder.gep(self.constants, [INTEGER(self.constant_slot[node])]))
            return Lanes(builder, broadcast(builder, scalar))
        if node in self.input_row:
            place = self._place(self.source, self.source_stride, self.input_row[node])
            blank = ir.Constant(DOUBLES, None)
            return Lanes(builder, call(builder, f"llvm.masked.load.v{LANES}f64.p0", DOUBLES, *place, blank))
        args = [self.known[arg] for arg in node.args]
        if node.op in _RELATIONS:
            return Lanes.of(builder, 0).replaced(self._flags(node), 1)
        if node.op == "select":
            return args[2].replaced(self._flags(node.args[0]), args[1])
        if node.op in _VECTORISED:
            return _VECTORISED[node.op](*args)
        result = ir.Constant(DOUBLES, None)
        for lane in map(INTEGER, range(LANES)):  # the rarer functions have the C library's names
            scalars = [builder.extract_element(arg.value, lane) for arg in args]
            result = builder.insert_element(result, call(builder, node.op, DOUBLE, *scalars), lane)
        return Lanes(builder, result)
