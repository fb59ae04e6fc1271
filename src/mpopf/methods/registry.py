"""The methods by name. Each is imported when it is first used."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from mpopf.case.errors import InputError
from mpopf.case.study import Study
from mpopf.methods.admm.loop import admm
from mpopf.methods.admm.penalty import PENALTY_RULES, PenaltyRule
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.names import HEURISTICS, METHODS, PENALTIES, TREE_ONLY, check_names
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.models.topology import loops_in

Method = Callable[[Problem, Run], Solution]
_ADDED: dict[str, type[Splitting]] = {}
# Scripts could register these names before they were built in, so a script's own meaning wins.
_LATER = ("auto", "ddp", "ddp-first-order")


def register(name: str, kind: type[Splitting] | type[PenaltyRule]) -> None:
    """Offer a splitting as the method `name`, or a penalty rule as the study's `penalty: name`."""
    if (name in METHODS and name not in _LATER) or name in PENALTIES:
        raise ValueError(f"'{name}' is built in; choose another name")
    if issubclass(kind, Splitting):
        _ADDED[name] = kind
    elif issubclass(kind, PenaltyRule):
        PENALTY_RULES[name] = kind
    else:
        raise TypeError(f"{kind.__name__} is neither a Splitting nor a PenaltyRule")


def check_method(name: str, study: Study) -> None:
    check_names(name, study, [*METHODS, *_ADDED], PENALTY_RULES)


def method_for(name: str, problem: Problem) -> Method:
    """With what the problem needs around it. One that it does not suit is refused."""
    if problem.feeder.meshed and name in TREE_ONLY:
        raise InputError(f"{name} needs a tree, {loops_in(problem.feeder)}")
    if not problem.tariff.demand_charge or name == "centralized":
        return method_named(name)
    if name in HEURISTICS:
        raise InputError(f"{name} cannot hold a demand_charge; use tadmm-power, ddp or centralized")
    from mpopf.methods.peak import with_peak

    return partial(with_peak, method_named(name))


def method_named(name: str) -> Method:
    if name in _ADDED:
        return partial(admm, _ADDED[name])
    module, _, attribute = METHODS[name].partition(":")
    found = getattr(import_module(f"mpopf.methods.{module}"), attribute)
    return partial(admm, found) if isinstance(found, type) else found
