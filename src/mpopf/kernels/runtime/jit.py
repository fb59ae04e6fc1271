"""The decorator of the kernels' entry points, and the names that their files are written with."""

import threading
from collections.abc import Callable, Iterable
from types import FunctionType
from typing import Annotated, Any, NamedTuple

import numba
import numpy as np
from numba import types

from mpopf.kernels.runtime.cache import clocked, compiled, inline, routine
from mpopf.kernels.runtime.native import PART, Part, write_frame
from mpopf.kernels.runtime.thread_pool import helper, leader, run_in_parallel

__all__ = ["Bound", "In", "Out", "Part", "inline", "kernel", "routine"]

In = Any  # for annotations: an array that a kernel reads
Out = Annotated[Any, "written"]
_COMPILING = threading.Lock()
_MOST_WORDS = 16  # of an argument in a frame: an array of five dimensions


class _Code(NamedTuple):
    # Called without Numba's own check of types, whose first runs take longer than most solves.
    pack: Callable[..., tuple[int, int]]
    address: int
    arrays: list[Any]  # the dtype and dimensions of each argument that is one
    owners: tuple[Any, ...]  # keep the code alive


class Bound:
    """A kernel and its arguments. It sees what is written into those arrays between its calls."""

    def __init__(self, name: str, code: _Code, arguments: tuple[Any, ...]) -> None:
        frame = np.empty(_MOST_WORDS * (len(arguments) + 1), np.int64)
        self._name, self._alive = name, (frame, arguments)
        self._task, self._frame = code.pack(frame, code.address, arguments)

    def __call__(self, threads: int, items: int) -> None:
        if run_in_parallel(threads, items, self._task, self._frame):
            raise MemoryError(f"in {self._name}")  # kernels raise nothing else


class kernel:
    """Make `function(part, ...)` callable as `function(threads, items, ...)`, which does all parts.

    It is compiled once. A table of numbers may have any strides, and is read-only unless it is
    annotated `Out`. Arrays that belong together may come as a `NamedTuple`.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._function = function
        self._code: _Code | None = None

    def __call__(self, threads: int, items: int, *arguments: Any) -> None:
        self.bind(*arguments)(threads, items)

    def bind(self, *arguments: Any) -> Bound:
        """For a loop: handing dozens of arrays over takes longer than a small kernel runs."""
        flat, name = _flat(arguments, tuple), self._function.__name__
        arrays = [(one.dtype, one.ndim) if isinstance(one, np.ndarray) else None for one in flat]
        if not (code := self._code):
            with _COMPILING, clocked():
                code = self._code = self._code or _prepare(self._function, arguments, arrays)
        if arrays != code.arrays:
            pairs = zip(arrays, code.arrays, strict=True)
            given, due = next(pair for pair in pairs if pair[0] != pair[1])
            raise TypeError(f"{name} takes the (dtype, dimensions) {due}, not {given}")
        return Bound(name, code, flat)


def _pack(frame: Any, address: int, arguments: tuple[Any, ...]) -> tuple[int, int]:
    """Returns the task, and where its frame lies."""
    return write_frame(frame, address, arguments), np.int64(frame.ctypes.data)  # type: ignore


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
    body = compiled(function, (PART, *kinds), by_address=True)
    (code,) = body.overloads.values()
    own = FunctionType(_pack.__code__, _pack.__globals__)
    own.__module__, own.__qualname__ = function.__module__, f"pack_{function.__name__}"  # its cache
    flat = types.Tuple(_flat(kinds, types.BaseTuple))
    packer = compiled(own, (types.int64[::1], types.int64, flat))
    leader(), helper()
    address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
    return _Code(packer.get_overload(*packer.signatures), address, arrays, (body, packer))
