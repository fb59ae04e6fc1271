"""Say which limit cannot be met, where and when, and what would help.

The nodal prices of the least violation are its derivatives, so they show which devices would.
"""

import numpy as np

from mpopf.case.controls import REGULATOR
from mpopf.case.feeder import Connected
from mpopf.case.table import Array
from mpopf.methods.certificate import FEASIBLE
from mpopf.models.limits import UNBALANCE
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Operation, Problem
from mpopf.models.topology import on_paths
from mpopf.models.violation import Violation

NOTICEABLE = 0.02  # of the largest nodal price in the worst period
AT_RATING = 0.9  # of a battery's power; the solve is not converged further than it takes to be sure


def explanation(problem: Problem, operation: Operation) -> str:
    """`operation` is the schedule of least violation."""
    missed = problem.violation_of(operation.flow)
    when = name_periods(missed.by_period > max(FEASIBLE, 1e-3 * missed.amount))
    price = operation.price[..., missed.period]
    price = np.where(abs(price) > NOTICEABLE * abs(price).max(), price, 0)
    sentences = [f"No schedule meets {missed.description}."]
    if _short_of_energy(problem, operation, price, missed.period):
        sentences.append(f"The batteries lack the energy or the room to hold the limits in {when}.")
    else:
        sentences.append(f"Limits are out of reach in {when}.")
    if missed.kind.endswith("voltage"):
        sentences += _controls_at_fault(problem, missed) + _taps_to_name(problem, missed)
    sentences.append(f"Try {', or '.join(_remedies(problem, missed, price))}.")
    return " ".join(sentences)


def _controls_at_fault(problem: Problem, missed: Violation) -> list[str]:
    """The regulators above the bus, nearest first, or else the capacitors."""
    feeder, mode = problem.feeder, problem.case.control_mode
    controls, positions = feeder.controls, problem.case.positions
    above = on_paths(feeder.buses.parent, np.array([missed.place]))[controls.bus]
    chosen = np.flatnonzero(above & (controls.kind == REGULATOR))
    chosen = chosen[np.argsort(-controls.bus[chosen])] if len(chosen) else np.arange(len(controls))
    if not len(chosen):
        return []
    at = controls.held if positions is None else positions[:, missed.period]
    named = ", ".join(f"{controls.name[one]} at position {at[one]:g}" for one in chosen[:6])
    return {
        "hold": [f"These are held: {named}; `controls: follow` or `schedule` lets them move."],
        "follow": [f"The controllers leave {named}; `controls: schedule` chooses the positions."],
        "schedule": [f"That is so at all positions that were tried; the best has {named}."],
    }[mode]


def _taps_to_name(problem: Problem, missed: Violation) -> list[str]:
    """Those without a controller above the bus, nearest first. With loops, any may help."""
    feeder, taps = problem.feeder, problem.feeder.unnamed_taps
    above = on_paths(feeder.buses.parent, np.array([missed.place]))[taps.bus] | feeder.meshed
    if not (names := ", ".join(taps.name[above][np.argsort(-taps.bus[above])][:6])):
        return []
    return [
        f"These taps have no controller, and stay as saved: {names}. If they can move on load, "
        f"`controls: {{mode: schedule, taps: [{names}]}}` lets them, as does `taps: all`."
    ]


def _prices_at(devices: Connected, price: Array) -> Array:
    return (price[devices.bus] * devices.phases).sum(axis=1)


def _short_of_energy(problem: Problem, operation: Operation, price: Array, period: int) -> bool:
    """Whether a battery would help by more power, and has it to spare."""
    rating = problem.storage.rating
    wanted = np.sign(_prices_at(problem.feeder.batteries, price))
    power = operation.power[: len(rating), period].real
    return bool(((wanted != 0) & (wanted * power < AT_RATING * rating)).any())


def _remedies(problem: Problem, missed: Violation, price: Array) -> list[str]:
    """Those that keep the network's limits come first."""
    study, feeder, found = problem.case.study, problem.feeder, []
    kind, period = missed.kind, missed.period
    surplus = (_prices_at(feeder.pv, price) < 0) & (problem.case.pv_output()[:, period].real > 0)
    if problem.curves:
        found.append("`pv.overrule_curves: true`")
    if surplus.any() and not study.pv.curtail:
        found.append("`pv.curtail: true`")
    voltage = kind.endswith("voltage") or kind == UNBALANCE
    if voltage and len(feeder.pv) and not study.pv.reactive:
        found.append("`pv.reactive: true`")
    batteries, helping = feeder.batteries.are_batteries, _prices_at(feeder.batteries, price) != 0
    if (helping & batteries).any():
        found += ["`batteries.reactive: true`"] * (voltage and not study.batteries.reactive)
        found.append("larger batteries")
    if (helping & (feeder.batteries.kind == "vehicle")).any():
        found.append("longer stops for the vehicles")
    if kind.endswith("voltage"):
        found.append(f"a {'higher' if kind == 'lower_voltage' else 'lower'} `source_voltage_pu`")
    elif kind == UNBALANCE:
        found.append("a higher `unbalance_limit`")
    elif kind == "rating":
        found.append(_without_rating(problem, missed.place))
    elif kind.startswith("var"):
        found += ["`batteries.reactive: true`"] * bool(
            batteries.any() and not study.batteries.reactive
        )
        found.append(f"a higher `substation.{kind.removeprefix('var_')}_limit_kvar`")
    else:
        found.append(f"a higher `substation.{kind}_limit_kw`")
    return found


def _without_rating(problem: Problem, bus: int) -> str:
    """The key that sets the rating of the branch above `bus`."""
    study, branches = problem.case.study, problem.feeder.branches
    nameplate = branches.nameplate[bus]
    by_nameplate = (np.isfinite(nameplate) & (branches.rating[bus] >= nameplate)).any()
    if study.transformer_ratings == "nameplate" and (by_nameplate or not study.line_ratings):
        return "`transformer_ratings: stated`, which lets transformers exceed their nameplate"
    return "`line_ratings: false`, which ignores ratings"
