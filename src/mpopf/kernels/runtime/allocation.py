"""Memory for the kernels' arrays. Each starts on a cache line, so that no vector straddles two."""

import ctypes
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

CACHE_LINE = 64
LARGE = 512 << 10  # bytes


def allocate(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros. A large array takes no memory until it is written."""
    large = math.prod(shape) * np.dtype(dtype).itemsize >= LARGE
    # A small one is filled, since a page that is first read and then written stops every thread.
    return _aligned(shape, dtype, np.zeros if large else _filled)


def _filled(size: int, dtype: Any) -> Any:
    raw = np.empty(size, dtype)
    raw.fill(0)
    return raw


def allocate_unset(shape: tuple[int, ...], dtype: Any) -> Any:
    """For values that are all written before they are read."""
    return _aligned(shape, dtype, np.empty)


def copy_of(records: Any) -> Any:
    """As bytes: NumPy would copy field by field."""
    copy = allocate_unset(records.shape, records.dtype)
    copy.view(np.uint8)[...] = records.view(np.uint8)
    return copy


@lru_cache
def nothing(shape: tuple[int, ...]) -> Any:
    """Read-only zeros that take no memory."""
    return np.broadcast_to(0.0, shape)


def _aligned(shape: tuple[int, ...], dtype: Any, make: Callable[..., Any]) -> Any:
    raw = make(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw))  # far quicker than `raw.ctypes`
    return np.ndarray(shape, dtype, raw, -address % CACHE_LINE)
