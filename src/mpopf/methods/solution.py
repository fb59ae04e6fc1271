"""What a method is given beside its problem, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpopf.case.table import Array
from mpopf.models.problem import Operation

Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """How to compute. Nothing here changes the answer."""

    threads: int = 1
    report: Callable[[Row], None] = lambda row: None  # is given each iteration's row
    checkpoint: Path | None = None  # a folder
    checkpoint_seconds: float = 30.0
    ranks: Any = None  # an MPI communicator


@dataclass(frozen=True, eq=False)
class Solution:
    """Costs are scaled. No AC check has seen it yet."""

    status: str
    operation: Operation | None = None
    drawn: Array | None = None  # from each battery's store, [batteries, periods]
    cost: float = float("nan")
    bound: float | None = None
    message: str = ""
    iterations: int = 0
    history: list[Row] = field(default_factory=list)
    details: Row = field(default_factory=dict)  # figures for the summary
    boundaries: list[Row] = field(default_factory=list)  # between areas, by macro-iteration
