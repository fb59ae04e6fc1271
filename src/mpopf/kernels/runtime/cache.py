"""Compile a function once, and keep its machine code on disk."""

import atexit
import hashlib
import os
import pickle
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import caching
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

CLOCK = {"compile": 0.0, "load": 0.0}  # seconds that this process has spent on kernels' code
_compiled_anew = threading.Event()
_ROOT = Path(__file__).parents[3]


@cache
def _source_of(module: str) -> bytes:
    return _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()


@cache
def source_digest(*modules: str) -> str:
    """Of these modules, and of all kernels' modules that they import."""
    found, left = set(), list(modules)
    while left:
        if (module := left.pop()) in found or not module.startswith("mpopf.kernels."):
            continue
        found.add(module)
        for package, names in re.findall(
            r"from (mpopf\S+) import (.*)", _source_of(module).decode()
        ):
            whole = _ROOT.joinpath(*package.split(".")).is_dir()
            left += [f"{package}.{name}" for name in names.split(", ")] if whole else [package]
    return hashlib.sha256(b"".join(map(_source_of, sorted(found)))).hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """One folder per kind of processor, and in it one per version of a kernel's sources.

    Numba notices only changes to a function's own file, and numbers its cache files in a way that
    jobs on unlike nodes could race for. Inside one folder all writers write the same thing.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(llvm.get_host_cpu_name().encode())
    digest.update(llvm.get_host_cpu_features().flatten().encode())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "mpopf", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for part in (folder, *filter(Path.is_dir, folder.iterdir())):
            tempfile.TemporaryFile(dir=part).close()
    except OSError:  # Numba reads no cache that it cannot write to, so it gets a copy
        copy = Path(tempfile.mkdtemp(prefix="mpopf-"))
        atexit.register(shutil.rmtree, copy, ignore_errors=True)
        with suppress(OSError):
            for file in folder.glob("*/*"):
                (copy / file.parent.name).mkdir(exist_ok=True)
                shutil.copyfile(file, copy / file.parent.name / file.name)
        return copy
    return folder


@contextmanager
def clocked() -> Iterator[None]:
    """Count the time that it takes to make a kernel ready."""
    start = time.perf_counter()
    _compiled_anew.clear()
    yield
    CLOCK["compile" if _compiled_anew.is_set() else "load"] += time.perf_counter() - start


class _Locator(caching._CacheLocator):
    """By the source's content. Numba goes by its path and date, which every install changes."""

    def __init__(self, function: Any, file: str) -> None:
        self._function, self._py_file = function, file

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)

    def get_cache_path(self) -> str:
        return str(cache_folder() / f"{self._function.__module__}-{self.get_source_stamp()}")

    def get_source_stamp(self) -> str:
        return source_digest(self._function.__module__, __name__)

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = (_Locator,)  # type: ignore[assignment]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import all that it needs for compiling, which takes 0.3 s."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)  # type: ignore[attr-defined]


def compiled(
    function: Callable[..., Any], signature: tuple[Any, ...], by_address: bool = False
) -> Any:
    """For this signature alone, and free of the GIL. The caller keeps other threads out.

    One that is only called `by_address` gets no code to convert Python's objects.
    """
    options: Any = {"nogil": True, "error_model": "numpy", "pipeline_class": _KernelCompiler}
    options |= {"no_cpython_wrapper": by_address, "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(function, **options)
    try:
        dispatcher._cache = _Cache(function)
        dispatcher.compile(signature)
    except (OSError, EOFError, pickle.UnpicklingError):  # a full disk, or a damaged cache
        dispatcher = numba.njit(function, **options)
        dispatcher.compile(signature)
    if dispatcher.stats.cache_misses:
        _compiled_anew.set()
    dispatcher.disable_compile()
    return dispatcher


class _LinkedOnly(JITCodeLibrary):
    """A routine's code, which is optimised and assembled only as part of a kernel.

    Numba would do both at every level of calls, which doubles the time of compiling.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        """Numba asks for it only to write into the code that was not assembled."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _RoutineCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _WholeKernel(JITCodeLibrary):
    """Its routines are private to it, so the optimiser may drop the arguments that they ignore."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and "mpopf" in function.name:
                function.linkage = llvm.Linkage.internal
                # The JIT linker would hand it to other code that calls a routine of this name.
                function.name += ".private"
        super()._optimize_final_module()


class _KernelCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _WholeKernel(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def _private(function: Callable[..., Any], forceinline: bool) -> Any:
    options: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    options["pipeline_class"] = _RoutineCompiler
    dispatcher: Any = numba.njit(function, error_model="numpy", forceinline=forceinline, **options)
    # Numba would compile it once more for each constant that a caller passes.
    typed = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: typed(
        [getattr(one, "literal_type", one) for one in args], kws
    )
    return dispatcher


def routine(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It cannot allocate."""
    return _private(function, forceinline=False)


def inline(function: Callable[..., Any]) -> Any:
    """A routine that is small enough to be merged into its callers."""
    return _private(function, forceinline=True)
