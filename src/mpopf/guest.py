"""Settings of the whole process, which a solve changes only while it runs.

Solves may overlap in threads. The first to start changes a setting, and the last restores it.
"""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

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
one_blas_thread = _Shared(lambda: threadpool_limits(1, user_api="blas"))
# The status, the AC check and the notes say what these would. The host's own warnings still show.
no_library_warnings = _Shared(_without_library_warnings)
no_pandapower_log = _Shared(_without_pandapower_log)
