"""A plan in the users' terms."""

import numpy as np

from mpopf.case.feeder import PHASE_NAMES, Feeder
from mpopf.case.sizes import YEAR_HOURS
from mpopf.case.table import Row
from mpopf.planning.candidates import years_of
from mpopf.planning.planner import Plan
from mpopf.readers.candidates import Candidate
from mpopf.readers.notes import listed
from mpopf.readers.upgrades import Bought, branch_of

AT_CAP = 0.999
SHORT_DAYS = 28  # fewer cannot show the seasons


def investment_rows(feeder: Feeder, devices: list[Candidate], bought: Bought) -> list[Row]:
    """An upgrade's `kw` is its new kVA."""
    rows = [
        (one.kind, one.place["name"], one.place["bus"], one.kw, one.kwh, one.per_year)
        for one in devices
    ]
    for one in bought:
        bus = branch_of(feeder, one)[0]
        rows.append(("upgrade", feeder.branches.name[bus], bus, one.kva, 0.0, one.per_year))
    return [
        {"kind": kind, "name": name, "bus": feeder.shown_names[bus]}
        | {"kw": kw, "kwh": kwh, "cost_per_year": cost}
        for kind, name, bus, kw, kwh, cost in rows
    ]


def hosting_rows(plan: Plan) -> list[Row]:
    problem, operation = plan.problem, plan.solution.operation
    assert operation
    feeder, limit = problem.feeder, {"kind": "max_kw", "name": "", "phase": "", "period": 0}
    if not _at_caps(plan.devices, plan):
        excess = problem.violation_of(operation.flow).excess
        kind = max(excess, key=lambda kind: np.nanmax(excess[kind], initial=-np.inf))
        place = np.unravel_index(np.nanargmax(excess[kind]), excess[kind].shape)
        names = feeder.branches.name if kind == "rating" else feeder.shown_names[feeder.meters]
        limit = {"kind": kind, "phase": "", "period": int(place[-1]) + 1}
        if kind.endswith("voltage"):
            names, limit["phase"] = feeder.buses.name, PHASE_NAMES[place[1]]
        if kind == "unbalance":
            names = feeder.buses.name
        limit["name"] = names[place[0]]
    return [
        {"bus": feeder.buses.name[one.place["bus"]], "kw": one.kw} | limit for one in plan.devices
    ]


def _at_caps(devices: list[Candidate], plan: Plan) -> list[str]:
    caps = {one.place["name"]: one for one in plan.candidates}
    return [
        name
        for one in devices
        if one.kw > AT_CAP * caps[name := one.place["name"]].kw or one.kwh > AT_CAP * caps[name].kwh
    ]


def notes_on(devices: list[Candidate], plan: Plan) -> tuple[str, ...]:
    case, notes = plan.problem.case, []
    if capped := _at_caps(devices, plan):
        notes.append(
            f"More would gain, but these stop at their caps (max_kw, max_kwh): {listed(capped)}."
        )
    hours = years_of(case) * YEAR_HOURS
    if case.study.invest and hours * len(case.profiles.scenarios or [0]) < 24 * SHORT_DAYS:
        note = f"The horizon of {hours:g} h stands for a whole year, as if it came "
        note += f"{YEAR_HOURS / hours:.4g} times"
        if (count := len(case.profiles.scenarios or ())) > 1:
            notes.append(f"{note}, each time as one of the {count} scenarios.")
        else:
            notes.append(f"{note}. Give a year, or days of each season as scenarios.")
    return tuple(notes)
