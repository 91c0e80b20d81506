"""Running a kernel from Numba code, by its address. The loop around it then compiles once for all models."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def run(_: Any, address: Any, constants: Any, source: Any, target: Any, count: Any) -> Any:
    """Fill `target[:, :count]` from `source[:, :count]`. Both have adjacent points; nothing is checked."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        constants, *arrays = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in (1, 2, 3)
        )
        values = [constants.data]
        for array in arrays:
            row_bytes = cgutils.unpack_tuple(builder, array.strides)[0]
            values += [array.data, builder.sdiv(row_bytes, row_bytes.type(8))]
        values.append(args[4])
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.none(types.int64, constants, source, target, types.int64), generate
