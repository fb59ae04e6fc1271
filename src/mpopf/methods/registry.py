"""The methods by name. Each is imported when it is first used."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from mpopf.case.errors import InputError, nearest
from mpopf.methods.admm.loop import admm
from mpopf.methods.admm.penalty import PENALTY_RULES, PenaltyRule
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

Method = Callable[[Problem, Run], Solution]
DEFAULT = "tadmm-power"
_BUILT_IN = {
    "centralized": "centralized:centralized",
    "tadmm-power": "admm.power:PowerConsensus",
    "tadmm-local": "admm.charge:LocalWindows",
    "tadmm-full": "admm.charge:FullHorizon",
    "temporal-neighbour": "admm.neighbour:TemporalNeighbours",
    "enapp": "enapp:enapp",
    "greedy": "greedy:greedy",
}
_ADDED: dict[str, type[Splitting]] = {}


def register(name: str, kind: type[Splitting] | type[PenaltyRule]) -> None:
    """Offer a splitting as the method `name`, or a penalty rule as the study's `penalty: name`."""
    if name in _BUILT_IN or name in ("adaptive", "fixed", "balanced", "two-phase"):
        raise ValueError(f"'{name}' is built in; choose another name")
    if issubclass(kind, Splitting):
        _ADDED[name] = kind
    elif issubclass(kind, PenaltyRule):
        PENALTY_RULES[name] = kind
    else:
        raise TypeError(f"{kind.__name__} is neither a Splitting nor a PenaltyRule")


def check_names(method: str, penalty: str = "adaptive", model: str | None = None) -> None:
    if method not in (known := [*_BUILT_IN, *_ADDED]):
        raise InputError(f"unknown method '{method}'{nearest(method, known)}")
    if penalty not in PENALTY_RULES:
        raise InputError(f"penalty: unknown rule '{penalty}'{nearest(penalty, PENALTY_RULES)}")
    if method == "temporal-neighbour" and model in ("copperplate", "lindistflow"):
        raise InputError(f"temporal-neighbour solves the models socp, sdp and ac, not {model}")


def method_named(name: str) -> Method:
    check_names(name)
    if name in _ADDED:
        return partial(admm, _ADDED[name])
    module, _, attribute = _BUILT_IN[name].partition(":")
    found = getattr(import_module(f"mpopf.methods.{module}"), attribute)
    return partial(admm, found) if isinstance(found, type) else found
