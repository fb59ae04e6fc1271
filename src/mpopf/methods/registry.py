"""The methods by name. Each is imported when it is first used."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module

from mpopf.case.errors import InputError
from mpopf.case.study import Study
from mpopf.methods.admm.loop import admm
from mpopf.methods.admm.penalty import PENALTY_RULES, PenaltyRule
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.names import ADDED, METHODS, PENALTIES, Holds, check_names, holds
from mpopf.methods.risk import risk_of, with_risk
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.models.topology import loops_in

Solver = Callable[[Problem, Run], Solution]
# Scripts could register these names before they were built in, so a script's own meaning wins.
_LATER = ("auto", "ddp", "ddp-first-order")


def register(name: str, kind: type[Splitting] | type[PenaltyRule]) -> None:
    """Offer a splitting as the method `name`, or a penalty rule as the study's `penalty: name`."""
    if (name in METHODS and name not in _LATER) or name in PENALTIES:
        raise ValueError(f"'{name}' is built in; choose another name")
    if issubclass(kind, Splitting):
        ADDED[name] = kind
    elif issubclass(kind, PenaltyRule):
        PENALTY_RULES[name] = kind
    else:
        raise TypeError(f"{kind.__name__} is neither a Splitting nor a PenaltyRule")


def check_method(name: str, study: Study) -> None:
    check_names(name, study, [*METHODS, *ADDED], PENALTY_RULES)


def method_for(name: str, problem: Problem) -> Solver:
    """With the search that it needs around it, if any. One that cannot hold a key is refused."""
    if problem.feeder.meshed and not holds(name, Holds.LOOPS):
        raise InputError(f"{name} needs a tree, {loops_in(problem.feeder)}")
    for key, feature in _needs(problem):
        if not holds(name, feature):
            others = "centralized" if feature == Holds.MEAN_PEAK else "auto, ddp or centralized"
            raise InputError(f"{name} cannot hold {key}; use {others}")
    method = method_named(name)
    if problem.tariff.demand_charge and not holds(name, Holds.SPANNING):
        from mpopf.methods.peak import with_peak

        return partial(with_peak, method)
    if risk_of(problem) and not holds(name, Holds.RISK):
        return partial(with_risk, method)
    return method


def _needs(problem: Problem) -> Iterator[tuple[str, Holds]]:
    """Each key of the study that not all methods hold."""
    tariff, storage, study = problem.tariff, problem.storage, problem.case.study
    if tariff.billing and tariff.billing.averaged:
        yield "substation.billing.minutes", Holds.MEAN_PEAK
    if problem.sizing:
        yield "hosting" if study.hosting else "invest", Holds.SPANNING
    if storage.scenarios:
        yield "scenarios", Holds.SCENARIOS
    if storage.scenarios and tariff.demand_charge:
        yield "a demand_charge in scenarios", Holds.SPANNING
    if tariff.billing:
        yield "substation.billing", Holds.SPANNING
    if tariff.demand_charge:
        yield "a demand_charge", Holds.FIXED_PEAK
    if storage.throughput.any():
        yield "batteries.throughput_cost", Holds.OWN_TERMS
    if tariff.deviation.any():  # which the periods that tADMM hands to Clarabel lack
        conic = problem.semidefinite or problem.settings.subproblem_solver == "clarabel"
        yield "objective.voltage_deviation", Holds.SPANNING if conic else Holds.OWN_TERMS


def method_named(name: str) -> Solver:
    if name in ADDED:
        return partial(admm, ADDED[name])
    return _imported(METHODS[name].home)


@cache
def _imported(home: str) -> Solver:
    module, _, attribute = home.partition(":")
    found = getattr(import_module(f"mpopf.methods.{module}"), attribute)
    return partial(admm, found) if isinstance(found, type) else found
