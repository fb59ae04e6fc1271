"""Refuse a study that cannot fit in memory, before hours are spent on it."""

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.sizes import LEAST_BYTES
from mpopf.cores import FEW_BYTES, free_bytes
from mpopf.methods.names import ADMM
from mpopf.methods.solution import Run

# Bytes for a node in a period, with the AC check and the result's tables. They are below the least
# that was measured on ieee123x8, in any model, so that no study which fits is refused.
_LEAST_OF_METHOD = {"centralized": 4000, "ddp": 600}
_LEAST_OF_CANDIDATE = 1500  # in a period


def _needed(case: Case, method: str) -> float:
    rate = LEAST_BYTES
    if method != "ddp" or case.model.has_losses:
        rate = _LEAST_OF_METHOD.get(method, rate)
    return rate * float(case.feeder.buses.phases.sum()) * case.profiles.periods


def fits_in_memory(case: Case, method: str) -> bool:
    """With room to spare, for a solve that can be done without."""
    needed = 4 * _needed(case, method)
    return needed <= FEW_BYTES or needed < free_bytes()


def check_memory(case: Case, method: str, run: Run) -> None:
    """A receding horizon needs its method's memory only for a window."""
    needed = _needed(case, ADMM if case.study.horizon.receding else method)
    needed /= run.ranks.size if run.ranks else 1
    if needed > FEW_BYTES and needed > (free := free_bytes()):
        lighter = f", or use {ADMM}" if _needed(case, ADMM) < free else ""
        _refuse(case, f"{case.feeder.buses.phases.sum():,} nodes", needed, free, lighter)


def check_candidates(case: Case, count: int, method: str) -> None:
    """Only `ddp` and `centralized` hold sizes."""
    needed = _needed(case, "centralized" if method == "centralized" else "ddp")
    needed += _LEAST_OF_CANDIDATE * float(count) * case.profiles.periods
    if needed > FEW_BYTES and needed > (free := free_bytes()):
        _refuse(case, f"{count:,} candidates", needed, free, ", or list fewer buses")


def _refuse(case: Case, what: str, needed: float, free: float, otherwise: str) -> None:
    span, remedy = f"{case.profiles.periods:,} periods", "shorten the horizon"
    if tree := case.profiles.scenarios:
        span, remedy = f"{len(tree):,} scenarios of {tree.length:,} periods", "give fewer scenarios"
    raise InputError(
        f"{what} over {span} need about {needed / 1e9:.2g} GB of memory or more, but "
        f"{max(free, 0) / 1e9:.2g} GB of what was granted are free. Ask for more memory, or "
        f"{remedy}{otherwise}"
    )
