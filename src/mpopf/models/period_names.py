"""Name periods in messages."""

import numpy as np

from mpopf.case.table import Array


def name_periods(chosen: Array, most: int = 12) -> str:
    """Such as `periods 3, 5-8`, counted from 1."""
    edges = np.flatnonzero(np.diff(np.r_[False, chosen, False])).reshape(-1, 2)
    runs = [f"{end}" if end == start + 1 else f"{start + 1}-{end}" for start, end in edges]
    more = ", …" if runs[most:] else ""
    return f"period{'s' * bool(chosen.sum() > 1)} {', '.join(runs[:most])}{more}"
