"""The built-in methods and penalty rules, for checking a name without importing them."""

from collections.abc import Iterable

from mpopf.case.errors import InputError, nearest
from mpopf.case.model import Model
from mpopf.case.study import Study

AUTO = "auto"  # the default
ADMM = "tadmm-power"  # which also names the folder of a result for which no method was named
METHODS = {
    "auto": "auto:auto",
    "ddp": "ddp.loop:ddp",
    "ddp-first-order": "heuristics.first_order_ddp:first_order_ddp",
    "centralized": "centralized.whole_horizon:centralized",
    "tadmm-power": "admm.power:PowerConsensus",
    "tadmm-local": "admm.state_of_charge:LocalWindows",
    "tadmm-full": "admm.state_of_charge:FullHorizon",
    "temporal-neighbour": "admm.neighbour:TemporalNeighbours",
    "enapp": "heuristics.enapp:enapp",
    "greedy": "heuristics.greedy:greedy",
}
CONVEX_ONLY = ("centralized", "temporal-neighbour")  # they have no solver for the exact equations
HEURISTICS = ("enapp", "greedy", "ddp-first-order")
SPANNING = ("auto", "ddp", "centralized")  # they hold peaks, sizes and scenarios in one solve
TREE_ONLY = (*CONVEX_ONLY, "enapp")
ONE_PROCESS = (*CONVEX_ONLY, *HEURISTICS, "ddp")  # they do not divide periods among MPI ranks
PENALTIES = ("adaptive", "fixed", "balanced", "two-phase")


def check_names(
    method: str,
    study: Study,
    methods: Iterable[str] = METHODS,
    penalties: Iterable[str] = PENALTIES,
) -> None:
    inner = study.areas.method or ADMM
    for key, name in (("method", method), ("areas.method", inner)):
        if name not in methods:
            raise InputError(f"unknown {key} '{name}'{nearest(name, methods)}")
    if inner in HEURISTICS:
        raise InputError(f"areas.method must be centralized, ddp or an ADMM method, not {inner}")
    if study.penalty not in penalties:
        raise InputError(
            f"penalty: unknown rule '{study.penalty}'{nearest(study.penalty, penalties)}"
        )
    used = (method, inner) if method == "enapp" else (method,)
    if "temporal-neighbour" in used and not Model(study.model or Model.AC).has_losses:
        raise InputError(
            f"temporal-neighbour solves the models socp, sdp and ac, not {study.model}"
        )
