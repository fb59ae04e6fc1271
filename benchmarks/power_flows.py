"""Our exact power flow beside power-grid-model's, on 1,000 buses and 960 periods."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import power_grid_model as pgm
from calls import median_seconds
from congested import KV, SOURCE_PU, Congested, congested
from targets import judged

from mpopf.api import case_of
from mpopf.case.case import Dispatch
from mpopf.models.operating_point import power_flow
from mpopf.models.problem import Problem
from mpopf.plots.text_tables import Table

TOLERANCE, THREADS = 1e-8, 2
SAME_VOLTAGE = 1e-6  # p.u.
METHODS = ("iterative_current", "newton_raphson")  # its linear ones only approximate


def _table(kind: str, shape: Any, dataset: str = "input", **columns: Any) -> Any:
    table = pgm.initialize_array(dataset, kind, shape)
    for name, values in columns.items():
        table[name] = values
    return table


def _their_flow(made: Congested) -> Callable[[str], Any]:
    """Returns the voltages' magnitudes, [periods, buses] or [periods, buses, phases]."""
    buses, profiles, count = made.buses, made.profiles, len(made.buses)
    drawn = np.outer(profiles.load, buses.load_kw + 1j * buses.load_kvar)
    drawn = 1000 * (drawn - np.outer(profiles.pv, buses.pv_kw))
    kind, positive, zero = "sym_load", 1.0, 1.0  # times the self impedance
    if made.phases == 3:
        kind, positive, zero = "asym_load", 2 / 3, 5 / 3
        drawn = drawn[..., None] * np.eye(3)[buses.phase]
    line = {
        **{"from_node": buses.parent, "to_node": buses.bus, "from_status": 1, "to_status": 1},
        **{"r1": positive * buses.r_ohm, "x1": positive * buses.x_ohm, "c1": 0, "tan1": 0},
        **{"r0": zero * buses.r_ohm, "x0": zero * buses.x_ohm, "c0": 0, "tan0": 0},
    }
    load_ids, volts = buses.bus + 2 * count, 1000 * KV * made.phases**0.5
    model = pgm.PowerGridModel(
        {
            "node": _table("node", count + 1, id=np.r_[1, buses.bus], u_rated=volts),
            "line": _table("line", count, id=buses.bus + count, **line),
            kind: _table(kind, count, id=load_ids, node=buses.bus, status=1, type=0),
            "source": _table("source", 1, id=0, node=1, status=1, u_ref=SOURCE_PU, sk=1e20),
        }
    )
    powers = {"p_specified": drawn.real, "q_specified": drawn.imag}
    update = {kind: _table(kind, drawn.shape[:2], "update", id=load_ids, **powers)}
    return lambda method: model.calculate_power_flow(
        symmetric=made.phases == 1,
        error_tolerance=TOLERANCE,
        calculation_method=method,
        update_data=update,
        threading=THREADS,
        output_component_types={"node": ["u_pu", "u_angle"]},
    )["node"]["u_pu"]


def _row(phases: int) -> list[str]:
    made = congested("voltage", 0, 1000, phases, 960)
    with tempfile.TemporaryDirectory() as folder:
        case = case_of(made.keys_in(Path(folder)))
    powers = case.load_power(), case.pv_output(), Dispatch.idle(case).batteries
    problem = Problem.of(case)
    ours = partial(problem.structure.circuit.solve, *powers, TOLERANCE, threads=THREADS)
    theirs, order = _their_flow(made), np.argsort(case.feeder.buses.name.astype(int))
    v_pu = abs(power_flow(problem, Dispatch.idle(case), TOLERANCE).voltage)[order]
    difference = abs(theirs(METHODS[0]).reshape(-1, *v_pu.shape[:2]) - v_pu.transpose(2, 0, 1))
    ratio = min(median_seconds(partial(theirs, one)) for one in METHODS) / median_seconds(ours)
    name = f"power-grid-model over our power flow, {phases}-phase"
    return judged(name, ratio, at_least=3, valid=difference.max() < SAME_VOLTAGE)


def power_flows() -> Table:
    return [_row(1), _row(3)]


if __name__ == "__main__":
    print(*power_flows(), sep="\n")
