"""What `kernels/runtime/` buys over Numba's public interface: python runtime.py

Both solve the congested studies by turns. A ratio is the time by the public interface over ours.
On one thread it shows the calling convention alone, and on two the polling pool that rests on it.
"""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numba
import numpy as np
from congested import CONVEX_KINDS, congested

from mpopf.kernels.runtime import jit

SIZES, REPEATS, PAUSE_SECONDS = (100, 1000), 9, 0.03
POOL, OUR_KERNEL = ThreadPoolExecutor(1), jit.kernel
in_use = {"public": False}


def either_kernel(function: Callable[..., None]) -> Any:
    ours, compiled = OUR_KERNEL(function), numba.njit(function, nogil=True, error_model="numpy")

    def public(arguments: tuple[Any, ...], threads: int, items: int) -> None:
        half = items // 2 if threads > 1 else 0
        other = POOL.submit(compiled, jit.Part(1, 0, half), *arguments) if half else None
        compiled(jit.Part(0, half, items), *arguments)
        if other:
            other.result()

    class Either(OUR_KERNEL):
        def bind(self, *arguments: Any) -> Any:
            return partial(public, arguments) if in_use["public"] else ours.bind(*arguments)

    return Either(function)


def ratio(kind: str, buses: int, threads: int) -> float:
    from mpopf.api import case_of, timed_solution  # whose kernels must find `either_kernel`
    from mpopf.methods.solution import Run

    with tempfile.TemporaryDirectory() as folder:
        case = case_of(congested(kind, 0, buses).keys_in(Path(folder)))
    seconds: dict[bool, list[float]] = {True: [], False: []}
    for public in (True, False) * REPEATS:
        in_use["public"] = public
        time.sleep(PAUSE_SECONDS)
        seconds[public].append(timed_solution(case, "auto", Run(threads))[2]["solve_seconds"])
    return float(np.median(seconds[True]) / np.median(seconds[False]))


if __name__ == "__main__":
    jit.kernel = either_kernel
    for threads, buses in product((1, 2), SIZES):
        ratios = [ratio(kind, buses, threads) for kind in CONVEX_KINDS]
        print(f"{threads} threads, {buses} buses: {np.exp(np.log(ratios).mean()):.2f}", flush=True)
