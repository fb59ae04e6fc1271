"""The methods by name. Each is imported when it is first used."""

from collections.abc import Callable
from functools import partial
from importlib import import_module

from mpopf.case.study import Study
from mpopf.methods.admm.loop import admm
from mpopf.methods.admm.penalty import PENALTY_RULES, PenaltyRule
from mpopf.methods.admm.splitting import Splitting
from mpopf.methods.names import METHODS, PENALTIES, check_names
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem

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


def method_named(name: str) -> Method:
    if name in _ADDED:
        return partial(admm, _ADDED[name])
    module, _, attribute = METHODS[name].partition(":")
    found = getattr(import_module(f"mpopf.methods.{module}"), attribute)
    return partial(admm, found) if isinstance(found, type) else found
