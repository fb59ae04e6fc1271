"""Settings of the whole process, which a solve changes only while it runs.

Solves may overlap in threads. The first to start changes a setting, and the last restores it.
"""

import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_LIBRARIES = r"(mpopf|cvxpy|dateutil|numpy|openpyxl|pandapower|pandas|scipy)\b"


class _Shared:
    """A context that any number of threads may be in at once."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


class _Blas:
    """One loaded BLAS library."""

    def __init__(self, library: Any) -> None:
        self.threads = library.get_num_threads
        # From 3.8 on, threadpoolctl's own setter obeys only the thread that first called it. The
        # last solve to end is often in another.
        self.set_threads = getattr(library, "_real_set_num_threads", library.set_num_threads)
        self._by_thread: bool | None = None

    def is_limited_by_thread(self) -> bool:
        """As with OpenMP. Ask right after a limit of one was set."""
        if self._by_thread is None:
            with ThreadPoolExecutor(1) as other:
                self._by_thread = other.submit(self.threads).result() != 1
        return self._by_thread


class _OneBlasThread:
    """Like `_Shared`, and cheap enough to enter for each solve of a millisecond."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._libraries: dict[str, _Blas] = {}
        self._modules = 0
        self._shared: dict[_Blas, int] = {}  # the threads to restore, for the whole process
        self._own: dict[int, list[dict[_Blas, int]]] = {}  # and by thread, for each entry

    def __enter__(self) -> None:
        with self._lock:
            self._find_libraries()
            own: dict[_Blas, int] = {}
            for blas in self._libraries.values():
                if (threads := blas.threads() or 1) > 1:
                    blas.set_threads(1)
                    (own if blas.is_limited_by_thread() else self._shared)[blas] = threads
            self._own.setdefault(threading.get_ident(), []).append(own)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            entries = self._own[threading.get_ident()]
            restored = entries.pop()
            if not entries:
                del self._own[threading.get_ident()]
            if not self._own:
                restored, self._shared = restored | self._shared, {}
            for blas, threads in restored.items():
                blas.set_threads(threads)

    def _find_libraries(self) -> None:
        """The search takes milliseconds. A new library comes with a new module."""
        if self._modules != len(sys.modules):
            self._modules = len(sys.modules)
            for found in ThreadpoolController().select(user_api="blas").lib_controllers:
                self._libraries.setdefault(found.filepath, _Blas(found))


@contextmanager
def _without_library_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=_LIBRARIES)
        yield


@contextmanager
def _without_pandapower_log() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


# Our own threads use the cores.
one_blas_thread = _OneBlasThread()
# The status, the AC check and the notes say what these would. The host's own warnings still show.
no_library_warnings = _Shared(_without_library_warnings)
no_pandapower_log = _Shared(_without_pandapower_log)
