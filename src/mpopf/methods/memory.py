"""Refuse a study that cannot fit in memory, before hours are spent on it."""

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.cores import FEW_BYTES, free_bytes
from mpopf.methods.names import ADMM
from mpopf.methods.solution import Run

# Bytes for a node in a period, with the AC check and the result's tables. They are below the least
# that was measured on ieee123x8, in any model, so that no study which fits is refused.
_LEAST_BYTES = {"centralized": 4000, "ddp": 600}
_LEAST_OF_OTHERS = 240


def _needed(case: Case, method: str) -> float:
    rate = _LEAST_OF_OTHERS
    if method != "ddp" or case.model.has_losses:
        rate = _LEAST_BYTES.get(method, rate)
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
        raise InputError(
            f"{case.feeder.buses.phases.sum():,} nodes over {case.profiles.periods:,} periods need "
            f"about {needed / 1e9:.2g} GB of memory or more, but {max(free, 0) / 1e9:.2g} GB of "
            f"what was granted are free. Ask for more memory, or shorten the horizon{lighter}"
        )
