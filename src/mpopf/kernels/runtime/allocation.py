"""Memory for the kernels' arrays. Each starts on a cache line, so that no vector straddles two."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

CACHE_LINE = 64
LARGE = 512 << 10  # bytes


def allocate(shape: tuple[int, ...], dtype: Any) -> Any:
    """Zeros. A large array takes no memory until it is written."""
    large = math.prod(shape) * np.dtype(dtype).itemsize >= LARGE
    # A small one is filled, since a page that is first read and then written stops every thread.
    return _aligned(shape, dtype, np.zeros if large else partial(np.full, fill_value=0))


def allocate_unset(shape: tuple[int, ...], dtype: Any) -> Any:
    """For values that are all written before they are read."""
    return _aligned(shape, dtype, np.empty)


@lru_cache
def nothing(shape: tuple[int, ...]) -> Any:
    """Read-only zeros that take no memory."""
    return np.broadcast_to(0.0, shape)


def _aligned(shape: tuple[int, ...], dtype: Any, make: Callable[..., Any]) -> Any:
    raw = make(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, dtype=np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % CACHE_LINE)
