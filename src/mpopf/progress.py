"""Show a solve's progress: one live line on a terminal, plain lines in a log."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

LOG_SECONDS = 5.0
BAR = 30  # characters
_SHOWN = {
    "gap": "gap",
    "complementarity": "complementarity",
    "primal_residual": "primal",
    "dual_residual": "dual",
}


def _line(row: Mapping[str, Any]) -> str:
    if "total" in row:
        bar = "#" * (BAR * row["done"] // row["total"])
        return (
            f"|{bar:.<{BAR}}| {row['done']} of {row['total']} {row['unit']}  {row['seconds']:.1f} s"
        )
    figures = (
        f"{label} {row[key]:.2e}"
        for key, label in _SHOWN.items()
        if math.isfinite(row.get(key, math.nan))
    )
    reached = [f"period {row['period']} of {row['periods']}"] if "period" in row else []
    return "  ".join(
        [*reached, f"iteration {row['iteration']}", *figures, f"{row['seconds']:.1f} s"]
    )


@contextmanager
def progress() -> Iterator[Callable[[Mapping[str, Any]], None]]:
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("solving") as status:
            yield lambda row: status.update(_line(row))
        return
    shown = -math.inf

    def log(row: Mapping[str, Any]) -> None:
        nonlocal shown
        if time.monotonic() - shown >= LOG_SECONDS or row.get("done", 0) == row.get("total"):
            shown = time.monotonic()
            print(_line(row), file=sys.stderr, flush=True)

    yield log
