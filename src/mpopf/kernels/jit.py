"""How kernels are compiled and where their machine code is kept."""

import hashlib
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any

import llvmlite.binding as llvm
import numba
import numpy as np

In = Any  # for annotations: an array that a kernel reads
Out = Annotated[Any, "written"]
CLOCK = {"compile": 0.0, "load": 0.0}  # seconds that this process has spent on kernels' code
_COMPILING = threading.Lock()


@cache
def cache_folder() -> Path:
    """One folder per version of the kernels and kind of processor.

    Numba notices only changes to a function's own file, and numbers its cache files in a way that
    jobs on unlike nodes could race for. Inside one folder all writers write the same thing.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(llvm.get_host_cpu_name().encode())
    digest.update(llvm.get_host_cpu_features().flatten().encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "mpopf", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="mpopf-"))
    return folder


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point: cached, and free of the GIL so that threads can share its work.

    It is compiled once. A table of numbers may have any strides, and is read-only unless its
    parameter is annotated `Out`.
    """
    written = [hint is Out for name, hint in function.__annotations__.items() if name != "return"]
    ready: list[Any] = []

    def kind(value: Any, is_written: bool) -> Any:
        found = numba.typeof(value)
        if isinstance(value, np.ndarray) and not value.dtype.names and not is_written:
            return found.copy(layout="A", readonly=True)
        return found.copy(layout="A") if getattr(value, "ndim", 0) > 1 and is_written else found

    @wraps(function)
    def call(*values: Any) -> Any:
        if not ready:
            with _COMPILING:
                ready.append(ready[0] if ready else _compiled(function, map(kind, values, written)))
        return ready[0](*values)

    return call


def _compiled(function: Callable[..., Any], kinds: Iterable[Any]) -> Any:
    config: Any = numba.config
    start = time.perf_counter()
    before, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder())
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    finally:
        config.CACHE_DIR = before
    signature = tuple(kinds)
    try:
        dispatcher.compile(signature)
    except (OSError, EOFError, pickle.UnpicklingError):  # a full disk, or a damaged cache
        dispatcher = numba.njit(function, nogil=True, error_model="numpy")
        dispatcher.compile(signature)
    CLOCK["compile" if dispatcher.stats.cache_misses else "load"] += time.perf_counter() - start
    dispatcher.disable_compile()
    return dispatcher


def _private(function: Callable[..., Any], forceinline: bool) -> Any:
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(function, error_model="numpy", forceinline=forceinline, **options)


def routine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It cannot allocate."""
    return _private(function, forceinline=False)


def inline(function: Callable[..., Any]) -> Any:
    """A routine that is small enough to be merged into its callers."""
    return _private(function, forceinline=True)
