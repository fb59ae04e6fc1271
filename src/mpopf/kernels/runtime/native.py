"""What threads need in order to work together without Python: atomics, and calls by address."""

import ctypes
import sys
from typing import Any, NamedTuple

import llvmlite.binding as llvm
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

intrinsic: Any = extending.intrinsic  # its stubs would demand the context from callers
_WORD = ir.IntType(64)
_TASK = ir.FunctionType(ir.IntType(1), [_WORD] * 4)  # (frame, *part) -> whether it raised

if sys.platform == "win32":
    _give_way = ctypes.windll.kernel32.SwitchToThread
else:
    _give_way = ctypes.CDLL(None).sched_yield
llvm.add_symbol("mpopf_give_way", ctypes.cast(_give_way, ctypes.c_void_p).value)
give_way: Any = types.ExternalFunction("mpopf_give_way", types.intc())  # to any waiting thread


class Part(NamedTuple):
    """The items from `start` to `stop`. No two threads are the same `worker` at once."""

    worker: int
    start: int
    stop: int


PART = types.NamedUniTuple(types.int64, 3, Part)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, signature.args[0], table, values[1:3])


@intrinsic
def swap_if(context: Any, table: Any, row: Any, column: Any, old: Any, new: Any) -> Any:
    """Atomically set table[row, column] to `new` if it is `old`, and say whether it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _place(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(place, *values[3:], "seq_cst"), 1)

    return types.boolean(table, *[types.int64] * 4), emit


@intrinsic
def count_up(context: Any, table: Any, row: Any, column: Any) -> Any:
    """Atomically add 1 to table[row, column], and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _place(context, builder, signature, values)
        return builder.atomic_rmw("add", place, _WORD(1), "seq_cst")

    return types.int64(table, types.int64, types.int64), emit


@intrinsic
def write_frame(context: Any, frame: Any, address: Any, arguments: Any) -> Any:
    """Returns the task with which `run` calls the function at `address` on (part, *arguments).

    The frame holds no reference to the arrays, so its owner must keep them alive.
    """
    kinds = (PART, *arguments)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = cgutils.unpack_tuple(builder, values[2], len(arguments))
        for place, kind in enumerate(arguments):
            if isinstance(kind, types.Array):  # whose count of references ends with this call
                array = context.make_array(kind)(context, builder, members[place])
                array.meminfo = cgutils.get_null_value(array.meminfo.type)
                members[place] = array._getvalue()
        whole = cgutils.pack_struct(builder, [values[1], *members])
        start = context.make_array(signature.args[0])(context, builder, values[0]).data
        builder.store(whole, builder.bitcast(start, whole.type.as_pointer()), align=8)
        task = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        task.linkage = "internal"
        inside = ir.IRBuilder(task.append_basic_block())
        held = inside.load(inside.inttoptr(task.args[0], whole.type.as_pointer()), align=8)
        target, *given = cgutils.unpack_tuple(inside, held, len(kinds))
        target = inside.inttoptr(
            target, context.call_conv.get_function_type(types.none, kinds).as_pointer()
        )
        given = [context.make_tuple(inside, PART, task.args[1:]), *given]
        status, _ = context.call_conv.call_function(inside, target, types.none, kinds, given)
        inside.ret(status.is_error)
        return builder.ptrtoint(task, _WORD)

    return types.int64(frame, types.int64, arguments), emit


@intrinsic
def run(context: Any, task: Any, frame: Any, worker: Any, start: Any, stop: Any) -> Any:
    """Returns whether the function raised."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), values[1:])

    return types.boolean(*[types.int64] * 5), emit
