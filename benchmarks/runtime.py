"""What each part of `kernels/runtime/` buys over Numba's public interface: python runtime.py

Each variant solves the congested studies in a process of its own. A ratio is its time over ours.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mpopf.kernels.runtime import allocation, jit

KINDS, SIZES, REPEATS = ("voltage", "ratings", "import", "feed-in", "all"), (100, 1000), 7
COMPARISONS = {
    "Numba's dispatcher, one thread": ("public", 1),
    "Numba's dispatcher and a sleeping pool, two threads": ("public", 2),
    "small pages, two threads": ("small pages", 2),
}
POOL = ThreadPoolExecutor(1)


def public_kernel(function: Callable[..., None]) -> Callable[..., None]:
    compiled = numba.njit(function, nogil=True, error_model="numpy")

    def call(threads: int, items: int, *arguments: Any) -> None:
        half = items // 2 if threads > 1 else 0
        other = POOL.submit(compiled, jit.Part(1, 0, half), *arguments) if half else None
        compiled(jit.Part(0, half, items), *arguments)
        if other:
            other.result()

    return call


def seconds(variant: str) -> dict[str, float]:
    """The geometric mean over the kinds, by size and threads."""
    if variant == "public":
        jit.kernel = public_kernel  # before the kernels are imported
    elif variant == "small pages":
        allocation._mapped_length = lambda size: 0
    from measure import build

    from mpopf.api import timed_solution
    from mpopf.methods.solution import Run

    found: dict[str, list[float]] = {}
    for buses in SIZES:
        for kind in KINDS:
            with tempfile.TemporaryDirectory() as folder:
                entry = {"congested": {"kind": kind, "seed": 0, "buses": buses}}
                case = build(entry, "auto", Path(folder))
            for threads in (1, 2):
                times = []
                for _ in range(REPEATS):
                    time.sleep(0.03)
                    times.append(timed_solution(case, "auto", Run(threads))[2]["solve_seconds"])
                found.setdefault(f"{buses} {threads}", []).append(np.median(times))
    return {key: float(np.exp(np.log(times).mean())) for key, times in found.items()}


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(seconds(sys.argv[1])))
elif __name__ == "__main__":
    measured = {
        variant: json.loads(subprocess.check_output([sys.executable, __file__, variant]))
        for variant in ("ours", "public", "small pages")
    }
    for name, (variant, threads) in COMPARISONS.items():
        keys = [f"{buses} {threads}" for buses in SIZES]
        print(name, *(f"{measured[variant][key] / measured['ours'][key]:.2f}" for key in keys))
