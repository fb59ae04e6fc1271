"""Check a solution and put it in the users' terms."""

import json
import math
import platform
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from mpopf.case.case import Case
from mpopf.methods.solution import Solution
from mpopf.models.operating_point import power_flow
from mpopf.models.problem import Problem
from mpopf.readers.notes import listed
from mpopf.results.binding import binding_of
from mpopf.results.folder import FORMAT_VERSION
from mpopf.results.nameplate import nameplate_loading, overload_notes, transformers_of
from mpopf.results.native import NATIVE, native_replay
from mpopf.results.result import Result
from mpopf.results.scenarios import by_scenario, naming_scenarios, scenario_rows
from mpopf.results.status import AS_ASKED, BEYOND_LIMITS, status_of
from mpopf.results.tables import tables_of
from mpopf.results.tools import tool_of
from mpopf.results.verdict import checked
from mpopf.results.violations import violations_of
from mpopf.results.worth import less_load_notes, terms_of, worth_of

_PACKAGES = (
    *("mpopf", "numpy", "scipy", "numba", "pandas", "cvxpy", "clarabel", "scs"),
    *("pandapower", "OpenDSSDirect.py"),
)


FLOW_TOLERANCE = 1e-3  # of the exact power flow, as a share of the study's `ac_tolerance`


def assemble(problem: Problem, solution: Solution, method: str, timing: dict[str, Any]) -> Result:
    case, scale, threads = problem.case, problem.tariff.scale, timing["threads"]
    dispatch = solution.dispatch(problem) if solution.operation else None
    figures = dict.fromkeys(
        ("tool", "passed", "max_voltage_error_pu", "max_violation_pu", "objective")
    )
    worth = terms = nameplate = None
    tables: dict[str, Callable[[], Any]] = {}
    tool_notes: list[str] = []
    if dispatch and solution.operation:
        native, rated = case.study.ac_check == NATIVE, transformers_of(case.feeder).any()
        if native or rated:
            tolerance = FLOW_TOLERANCE * case.study.ac_tolerance
            phasors = power_flow(problem, dispatch, tolerance, threads)
            nameplate = nameplate_loading(case.feeder, phasors) if rated else None
        if native:
            replay = native_replay(problem, phasors, threads)
        else:
            replay = tool_of(case.feeder).replay(case, dispatch, solution.operation.flow.v_pu)
        solution, figures = checked(problem, solution, dispatch, replay)
        worth, tool_notes = worth_of(problem, solution, dispatch, threads), replay.notes
        terms = terms_of(problem, solution, dispatch)
        if status_of(problem, solution) in BEYOND_LIMITS:
            tables["violations"] = partial(violations_of, problem, solution, replay)
    cost, bound, message = solution.cost, solution.bound, solution.message
    tree, status = case.profiles.scenarios, status_of(problem, solution)
    for own in filter(None, map((worth or {}).get, ("schedule", "uncontrolled", "with_curves"))):
        own["missed_limit"] = naming_scenarios(own["missed_limit"], tree)
    message = case.profiles.with_warning(naming_scenarios(message, tree))
    summary = {
        "format_version": FORMAT_VERSION if tree else 1,  # the oldest that holds it
        "status": str(status),
        "message": message,
        "method": solution.method or method,
        "objective": cost * scale,
        "lower_bound": None if bound is None else bound * scale,
        "gap": solution.gap(problem),
        "iterations": solution.iterations,
        **timing,
        "ac_check": figures,
        "worth": worth,
        "terms": terms,
        "controls": case.control_mode if len(case.feeder.controls) else None,
        "details": solution.details,
        "feeder": case.feeder.name,
        "periods": tree.length if tree else problem.periods,
        "step_hours": case.profiles.step_hours,
        "series": [asdict(one) for one in case.profiles.series],
        "notes": [
            *case.feeder.notes,
            *case.profiles.notes,
            *_control_notes(case),
            *solution.notes,
            *tool_notes,
            *less_load_notes(worth if status in AS_ASKED else None),
            *overload_notes(problem, nameplate),
        ],
        "study": problem.structure.kept(_resolved_study, case, by=(case.study,)),
        "input_hashes": dict(case.hashes),
        "versions": _versions(),
    }
    tables = tables_of(problem, solution, dispatch, nameplate) | tables
    tables["binding"] = partial(binding_of, problem, solution, method)
    if tree:
        summary["scenarios"] = scenario_rows(problem, solution, tree)
        tables = {name: partial(by_scenario, build, tree) for name, build in tables.items()}
    return Result(_plain(summary) | {"study": json.loads(summary["study"])}, tables, case)


def _control_notes(case: Case) -> list[str]:
    names = listed(case.feeder.controls.name)
    note = {
        "hold": f"These are held where a snapshot leaves them; any bound is for that: {names}.",
        "follow": f"These follow their controllers; any bound is for those positions: {names}.",
        "schedule": f"These are scheduled, with their controllers off: {names}.",
    }
    return [note[case.control_mode]] if names else []


def _resolved_study(case: Case) -> str:
    """As JSON, so that each result has its own copy. Solving it gives the same schedule."""
    keys, pv = case.study.model_dump(mode="json"), case.feeder.pv
    if case.study.pv.reactive and (np.isfinite(pv.kva) & ~pv.reactive).any():
        keys["pv"]["reactive"] = None  # stated, it would schedule those plants too
    return json.dumps(_plain(keys))


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found


def _plain(value: Any) -> Any:
    """As JSON holds it: no NumPy types, and null for what is not a finite number."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
