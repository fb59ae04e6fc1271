"""Hold at one power flow what the convex models cannot express.

That is the voltage dependence of loads, how delta connections divide their power among phases,
and the nonlinear part of the drop across a source's own impedance.
"""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA
from mpopf.models.circuit import TOLERANCE
from mpopf.models.power_flow import Phasors
from mpopf.models.problem import Problem

SETTLED = 1e-5  # p.u. of voltage, and of the feeder's power


def power_flow(
    problem: Problem, dispatch: Dispatch, tolerance: float = TOLERANCE, threads: int = 1
) -> Phasors:
    powers = problem.case.load_power(), dispatch.pv, dispatch.batteries
    source = problem.case.source_voltage()
    circuit, varied = problem.structure.circuit, problem.varied
    return circuit.solve(*powers, tolerance, varied, source, threads, curves=problem.curves)


def depends_on_state(problem: Problem) -> bool:
    by = problem.model, problem.limits, problem.exceeding, problem.curves is None
    return problem.structure.kept(_depends_on_state, problem, by=by)


def _depends_on_state(problem: Problem) -> bool:
    feeder, loads = problem.feeder, problem.feeder.loads
    limits, nominal, row = problem.limits, loads.v_nominal, problem.limits.row[loads.bus, 0]
    low, high = limits.low.min(axis=1)[row], limits.high.max(axis=1)[row]
    if problem.exceeding:
        low, high = 0, np.inf
    leaves_band = (loads.v_low * nominal > low) | (loads.v_high * nominal < high)
    return problem.model.has_network and bool(
        loads.exponent_p.any()
        or loads.exponent_q.any()
        or leaves_band.any()
        or problem.curves is not None
        or any(table.delta.any() for table in (loads, feeder.pv, feeder.batteries))
        or feeder.branches.source_impedance.any()
    )


def in_branch_flow(problem: Problem) -> bool:
    """Whether the branch-flow equations at constant power are all of this problem's model."""
    simple = problem.feeder.phase_count == 1 and not problem.feeder.meshed
    return simple and (problem.model.convex or not depends_on_state(problem))


def held_at(problem: Problem, dispatch: Dispatch) -> Problem:
    """`problem` holds nothing yet. Periods without a power flow stay as they are."""
    feeder, circuit = problem.feeder, problem.structure.circuit
    load_kva = problem.case.load_power()
    powers = load_kva, dispatch.pv, dispatch.batteries
    phasors = circuit.solve(*powers, varied=problem.varied, source=problem.source, with_drawn=True)
    assert phasors.drawn is not None
    tables = (feeder.loads, load_kva), (feeder.pv, -dispatch.pv), (feeder.batteries, -powers[2])
    with np.errstate(all="ignore"):
        constant = sum(problem.to_nodes(table) @ kva for table, kva in tables) / BASE_KVA
        extra = phasors.voltage * np.conj(phasors.drawn) - np.reshape(constant, phasors.drawn.shape)
        source, meters = problem.source, feeder.meters
        if feeder.phase_count == 1 and not problem.approximate:
            drop = abs(feeder.branches.z[meters] * phasors.current[meters])
            source = np.sqrt(abs(source) ** 2 - drop**2) + 0j
        elif not problem.approximate:
            source = phasors.voltage[meters]
    extra = np.where(phasors.converged, extra, 0)
    negligible = abs(extra).max() < 1e-9 * problem.source_scale.min()
    source = np.where(
        phasors.converged & (abs(source - problem.source) > 1e-9), source, problem.source
    )
    return replace(problem, source=source, extra=None if negligible else extra)


def settled(before: Problem, after: Problem) -> bool:
    old, new = (np.zeros((1, 1, 1)) if one.extra is None else one.extra for one in (before, after))
    power = abs(new - old).sum(axis=(0, 1)).max()
    voltage = abs(after.source - before.source).max()
    return bool(max(power / before.source_scale.sum(), voltage) < SETTLED)


def is_relaxation(held: Problem) -> bool:
    """Whether the optimum of `held` still bounds that of the true problem."""
    moved = abs(held.source - held.case.source_voltage()).max()
    return held.extra is None and (held.feeder.phase_count == 1 or moved < SETTLED)
