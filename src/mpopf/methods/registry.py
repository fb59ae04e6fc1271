"""The methods by name. Each is imported when it is first used."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from mpopf.case.errors import InputError
from mpopf.case.study import Study
from mpopf.methods.admm.loop import admm
from mpopf.methods.admm.penalty import PENALTY_RULES, PenaltyRule
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.names import (
    ADMM,
    AUTO,
    HEURISTICS,
    METHODS,
    PENALTIES,
    SPANNING,
    TREE_ONLY,
    check_names,
)
from mpopf.methods.risk import risk_of, with_risk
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
    if key := _beyond(name, problem):
        others = "centralized" if key.endswith("minutes") else "auto, ddp or centralized"
        raise InputError(f"{name} cannot hold {key}; use {others}")
    method = method_named(name)
    if problem.tariff.demand_charge and name not in SPANNING:
        from mpopf.methods.peak import with_peak

        return partial(with_peak, method)
    return partial(with_risk, method) if risk_of(problem) and name != "centralized" else method


def _beyond(name: str, problem: Problem) -> str:
    """The first key of the study that the method cannot hold."""
    tariff, storage, study = problem.tariff, problem.storage, problem.case.study
    general = name == "centralized" or (name == AUTO and problem.model.convex)
    plain = name not in SPANNING
    conic = problem.semidefinite or study.subproblem_solver == "clarabel"
    own_terms = plain and name != ADMM
    for key, beyond in {
        "substation.billing.minutes": not general and tariff.billing and tariff.billing.averaged,
        "hosting" if study.hosting else "invest": plain and problem.sizing,
        "scenarios": own_terms and storage.scenarios,
        "a demand_charge in scenarios": plain and storage.scenarios and tariff.demand_charge,
        "substation.billing": plain and tariff.billing,
        "a demand_charge": name in HEURISTICS and tariff.demand_charge,
        "batteries.throughput_cost": own_terms and storage.throughput.any(),
        "objective.voltage_deviation": (own_terms or (plain and conic)) and tariff.deviation.any(),
    }.items():
        if beyond:
            return key
    return ""


def method_named(name: str) -> Method:
    if name in _ADDED:
        return partial(admm, _ADDED[name])
    module, _, attribute = METHODS[name].partition(":")
    found = getattr(import_module(f"mpopf.methods.{module}"), attribute)
    return partial(admm, found) if isinstance(found, type) else found
