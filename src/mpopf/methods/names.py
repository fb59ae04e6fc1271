"""The built-in methods and penalty rules, for checking a name without importing them."""

from collections.abc import Iterable

from mpopf.case.errors import InputError, nearest
from mpopf.case.study import Study

DEFAULT = "tadmm-power"
METHODS = {
    "centralized": "centralized:centralized",
    "tadmm-power": "admm.power:PowerConsensus",
    "tadmm-local": "admm.charge:LocalWindows",
    "tadmm-full": "admm.charge:FullHorizon",
    "temporal-neighbour": "admm.neighbour:TemporalNeighbours",
    "enapp": "enapp:enapp",
    "greedy": "greedy:greedy",
}
CONVEX_ONLY = ("centralized", "temporal-neighbour")  # they have no solver for the exact equations
ONE_PROCESS = (*CONVEX_ONLY, "enapp", "greedy")  # they do not divide periods among MPI ranks
PENALTIES = ("adaptive", "fixed", "balanced", "two-phase")


def check_names(
    method: str,
    study: Study,
    methods: Iterable[str] = METHODS,
    penalties: Iterable[str] = PENALTIES,
) -> None:
    inner = study.areas.method or DEFAULT
    for key, name in (("method", method), ("areas.method", inner)):
        if name not in methods:
            raise InputError(f"unknown {key} '{name}'{nearest(name, methods)}")
    if inner in ("enapp", "greedy"):
        raise InputError(f"areas.method must be centralized or an ADMM method, not {inner}")
    if study.penalty not in penalties:
        raise InputError(
            f"penalty: unknown rule '{study.penalty}'{nearest(study.penalty, penalties)}"
        )
    used = (method, inner) if method == "enapp" else (method,)
    if "temporal-neighbour" in used and study.model in ("copperplate", "lindistflow"):
        raise InputError(
            f"temporal-neighbour solves the models socp, sdp and ac, not {study.model}"
        )
