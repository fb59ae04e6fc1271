"""Refuse a study that cannot fit in memory, before hours are spent on it."""

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.cores import free_bytes
from mpopf.methods.names import ADMM
from mpopf.methods.solution import Run

# Bytes for a node in a period, with the AC check and the result's tables. They are below the least
# that was measured on ieee123x8, in any model, so that no study which fits is refused.
_LEAST_BYTES = {"centralized": 4000, "ddp": 600}
_LEAST_OF_OTHERS = 240


def check_memory(case: Case, method: str, run: Run) -> None:
    nodes, periods = int(case.feeder.buses.phases.sum()), case.profiles.periods
    rate = _LEAST_OF_OTHERS
    if method != "ddp" or case.model.has_losses:
        rate = _LEAST_BYTES.get(method, rate)
    needed = rate * nodes * periods / (run.ranks.size if run.ranks else 1)
    if needed > (free := free_bytes()):
        lighter = f", or use {ADMM}" if _LEAST_OF_OTHERS * nodes * periods < free else ""
        raise InputError(
            f"{nodes:,} nodes over {periods:,} periods need about {needed / 1e9:.2g} GB of "
            f"memory or more, but {max(free, 0) / 1e9:.2g} GB of what was granted are free. Ask "
            f"for more memory, or shorten the horizon{lighter}"
        )
