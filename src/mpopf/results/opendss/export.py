"""A dispatch as a script and its load shapes."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.table import Array
from mpopf.readers.opendss.elements import enabled
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.state import settle
from mpopf.results.opendss.circuit import generated_script, saved_circuit
from mpopf.results.opendss.clock import on_hours, solve_hours
from mpopf.results.opendss.curves import acting_alone
from mpopf.results.opendss.follow import acting_commands
from mpopf.results.opendss.positions import Mover
from mpopf.results.opendss.set_points import set_points


def export_files(case: Case, dispatch: Dispatch) -> dict[str, str]:
    feeder, profiles, files = case.feeder, case.profiles, {}
    acting, hours = [], None
    with saved_circuit(feeder) as running:
        if case.control_mode == "follow":
            acting = acting_commands(running, case)
            run = replace(running.run, control_mode="static")  # for one Solve in each period
            hours = _hours_for_timers(running, solve_hours(profiles, run))
        else:
            settle(running)
            acting = acting_alone(running, case)
        alone = acting_alone(running, case) or ["Set controlmode=off"]
        points = set_points(running, case, dispatch)
    then = "Solve once for each period"
    if case.control_mode == "schedule":
        then = "redirect run.dss, which moves taps and capacitors before each Solve"
    lines = [
        f"! Redirect this after the circuit's own script, then {then}.",
        *(f"! {name} is {json.dumps(device)}" for name, device in points.devices.items()),
    ]
    for name, factor in points.shapes.items():
        text = io.StringIO()
        times: list[Array] = []
        if hours is not None:
            *times, factor = on_hours(hours, factor)
        np.savetxt(text, np.column_stack([*times, factor.real, factor.imag]), "%.12g", ",")
        files[f"{name}.csv"] = text.getvalue()
        size = f"npts={len(factor)} interval={0 if times else profiles.step_hours}"
        lines.append(f"New Loadshape.{name} {size} pqcsvfile={name}.csv")
    if hours is not None:
        hour, seconds = divmod(round(3600 * (hours[0, 0] - profiles.step_hours), 5), 3600)
        acting.append(f"Set time=({hour:.0f}, {seconds:.12g})")
    files["schedule.dss"] = "\n".join([*lines, *points.commands, *acting, ""])
    if case.positions is not None:
        files |= _position_files(case, alone)
    if feeder.origin.tool == "generated":
        files["circuit.dss"] = "\n".join([*generated_script(feeder), ""])
    return files


def _hours_for_timers(running: Engine, hours: Array) -> Array | None:
    """The hours of the shapes, if a capacitor goes by the time of day. They start on day 2."""
    timed = any(running.value("type").lower() == "time" for _ in enabled(running, {"capcontrol"}))
    return hours + 24 if timed else None


def _position_files(case: Case, alone: list[str]) -> dict[str, str]:
    """OpenDSS has no shape for a tap, so they are set by commands between the periods."""
    controls, mover, positions = case.feeder.controls, Mover(case.feeder, False), case.positions
    assert positions is not None
    run = ["! Redirect this after schedule.dss.", *alone]
    for period, own in enumerate(positions.T, 1):
        run += [f"! Period {period}", *mover.to(own), "Solve"]
    table = pd.DataFrame(
        positions.T.astype(float if (positions % 1).any() else int),
        pd.RangeIndex(1, len(positions.T) + 1, name="period"),
        controls.name,
    )
    return {"run.dss": "\n".join([*run, ""]), "controls.csv": table.to_csv()}
