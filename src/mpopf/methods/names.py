"""The built-in methods, what each holds, and the penalty rules. None of them is imported here."""

from collections.abc import Iterable
from enum import Flag, auto
from typing import Any, NamedTuple

from mpopf.case.errors import InputError, nearest
from mpopf.case.model import Model
from mpopf.case.study import Study

AUTO = "auto"  # the default
ADMM = "tadmm-power"  # which also names the folder of a result for which no method was named


class Holds(Flag):
    """What a method can hold, beyond one chain of periods on a convex model of a tree."""

    NOTHING = 0
    EXACT = auto()  # the equations of model ac
    LOOPS = auto()
    RANKS = auto()  # it divides its periods among MPI ranks
    FIXED_PEAK = auto()  # a demand charge above a given peak, so that the peak can be searched for
    OWN_TERMS = auto()  # throughput cost and voltage deviation
    SCENARIOS = auto()
    SPANNING = auto()  # variables that span the horizon: sizes, and the peaks of bills
    MEAN_PEAK = auto()  # a peak that is a mean over several periods
    RISK = auto()  # without a search for the worst weights
    BINARIES = auto()


class Method(NamedTuple):
    home: str  # its module and function, or its splitting
    holds: Holds


SPLITTING = Holds.EXACT | Holds.LOOPS | Holds.RANKS | Holds.FIXED_PEAK  # as one from outside does
_QUESTIONS = Holds.FIXED_PEAK | Holds.OWN_TERMS | Holds.SCENARIOS | Holds.SPANNING
METHODS = {
    "auto": Method("auto:auto", SPLITTING | _QUESTIONS),
    "ddp": Method("ddp.loop:ddp", Holds.EXACT | Holds.LOOPS | _QUESTIONS),
    "ddp-first-order": Method(
        "heuristics.first_order_ddp:first_order_ddp", Holds.EXACT | Holds.LOOPS
    ),
    "centralized": Method(
        "centralized.whole_horizon:centralized",
        _QUESTIONS | Holds.MEAN_PEAK | Holds.RISK | Holds.BINARIES,
    ),
    "tadmm-power": Method(
        "admm.power:PowerConsensus", SPLITTING | Holds.OWN_TERMS | Holds.SCENARIOS
    ),
    "tadmm-local": Method("admm.state_of_charge:LocalWindows", SPLITTING),
    "tadmm-full": Method("admm.state_of_charge:FullHorizon", SPLITTING),
    "temporal-neighbour": Method("admm.neighbour:TemporalNeighbours", Holds.FIXED_PEAK),
    "enapp": Method("heuristics.enapp:enapp", Holds.EXACT),
    "greedy": Method("heuristics.greedy:greedy", Holds.EXACT | Holds.LOOPS),
}
HEURISTICS = ("enapp", "greedy", "ddp-first-order")
ADDED: dict[str, Any] = {}  # the splittings that a script has registered
PENALTIES = ("adaptive", "fixed", "balanced", "two-phase")


def holds(name: str, feature: Holds) -> bool:
    return feature in (METHODS[name].holds if name in METHODS and name not in ADDED else SPLITTING)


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
