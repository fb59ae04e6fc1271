"""The decorator of the kernels' entry points, and the names that their files are written with."""

import threading
from collections.abc import Callable, Iterable
from functools import wraps
from types import FunctionType
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numba import types

from mpopf.kernels.runtime.cache import clocked, compiled, inline, routine
from mpopf.kernels.runtime.native import PART, Part
from mpopf.kernels.runtime.thread_pool import JOB_TABLE, helper, lead, run_in_parallel

__all__ = ["In", "Out", "Part", "inline", "kernel", "routine"]

In = Any  # for annotations: an array that a kernel reads
Out = Annotated[Any, "written"]
_COMPILING = threading.Lock()


class _Code(NamedTuple):
    # Called without Numba's own check of types, whose first runs take longer than most solves.
    lead: Callable[..., bool]
    address: int
    arrays: list[Any]  # the dtype and dimensions of each argument that is one
    owners: tuple[Any, ...]  # keep the code alive


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Make `function(part, ...)` callable as `function(threads, items, ...)`, which does all parts.

    It is compiled once. A table of numbers may have any strides, and is read-only unless it is
    annotated `Out`. Arrays that belong together may come as a `NamedTuple`.
    """
    ready: list[_Code] = []

    @wraps(function)
    def call(threads: int, items: int, *arguments: Any) -> None:
        flat = _flat(arguments, tuple)
        arrays = [(one.dtype, one.ndim) if isinstance(one, np.ndarray) else None for one in flat]
        if not ready:
            with _COMPILING, clocked():
                ready[:] = ready or [_prepare(function, arguments, arrays)]
        code = ready[0]
        if arrays != code.arrays:
            given, due = next(
                pair for pair in zip(arrays, code.arrays, strict=True) if pair[0] != pair[1]
            )
            raise TypeError(f"{function.__name__} takes the (dtype, dimensions) {due}, not {given}")
        if run_in_parallel(code.lead, threads, items, code.address, flat):
            raise MemoryError(f"in {function.__name__}")  # kernels raise nothing else

    return call


def _flat(values: Iterable[Any], group: type[Any]) -> tuple[Any, ...]:
    """Numba passes a tuple member by member anyway, and converts no array inside a named one."""
    flat: list[Any] = []
    for value in values:
        flat += value if isinstance(value, group) else (value,)
    return tuple(flat)


def _kind(value: Any, hint: Any) -> Any:
    if isinstance(value, tuple):
        fields = zip(value, type(value).__annotations__.values(), strict=True)
        return types.BaseTuple.from_types([_kind(*pair) for pair in fields], type(value))
    found = numba.typeof(value)
    if not isinstance(value, np.ndarray) or value.dtype.names:
        return found
    return found.copy(layout="A", readonly=hint is not Out)


def _prepare(function: Callable[..., None], arguments: tuple[Any, ...], arrays: list[Any]) -> _Code:
    hints = list(function.__annotations__.values())[1:-1]
    kinds = [_kind(*pair) for pair in zip(arguments, hints, strict=True)]
    body = compiled(function, (PART, *kinds))
    (code,) = body.overloads.values()
    own_lead = FunctionType(lead.__code__, lead.__globals__)
    own_lead.__qualname__ = f"lead.{function.__module__}.{function.__name__}"  # names its cache
    leader = compiled(
        own_lead, (JOB_TABLE, *[types.int64] * 3, types.Tuple(_flat(kinds, types.BaseTuple)))
    )
    helper()
    address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
    return _Code(leader.get_overload(*leader.signatures), address, arrays, (body, leader))
