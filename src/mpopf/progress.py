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


def _bar(share: float) -> str:
    return f"|{'#' * int(BAR * min(max(share, 0), 1)):.<{BAR}}|"


def _share_done(row: Mapping[str, Any], gap: float) -> float | None:
    """Of the windows, or of the digits that an interior-point solve needs."""
    if "period" in row:
        return float(row["period"] / row["periods"])
    left = row.get("complementarity", math.nan)
    return math.log(left) / math.log(min(gap, 0.1) / 10) if 0 < left < math.inf else None


def _line(row: Mapping[str, Any], gap: float) -> str:
    seconds = f"{row['seconds']:.1f} s"
    if "total" in row:
        count = f"{row['done']} of {row['total']} {row['unit']}"
        return f"{_bar(row['done'] / row['total'])} {count}  {seconds}"
    parts = [f"period {row['period']} of {row['periods']}"] if "period" in row else []
    parts.append(f"iteration {row['iteration']}")
    parts += [] if (share := _share_done(row, gap)) is None else [_bar(share)]
    parts += [
        f"{label} {row[key]:.2e}"
        for key, label in _SHOWN.items()
        if math.isfinite(row.get(key, math.nan))
    ]
    return "  ".join([*parts, seconds])


@contextmanager
def progress(gap: float = 1e-4) -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """`gap` is the study's."""
    if sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("solving") as status:
            yield lambda row: status.update(_line(row, gap))
        return
    shown = -math.inf

    def log(row: Mapping[str, Any]) -> None:
        nonlocal shown
        if time.monotonic() - shown >= LOG_SECONDS or row.get("done", 0) == row.get("total"):
            shown = time.monotonic()
            print(_line(row, gap), file=sys.stderr, flush=True)

    yield log
