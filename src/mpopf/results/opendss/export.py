"""A dispatch as a script and its load shapes."""

import io
import json

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.results.opendss.circuit import generated_script, original_circuit
from mpopf.results.opendss.positions import Mover, acting_commands
from mpopf.results.opendss.set_points import set_points


def export_files(case: Case, dispatch: Dispatch) -> dict[str, str]:
    feeder, profiles, files = case.feeder, case.profiles, {}
    with original_circuit(feeder) as running:
        points = set_points(running, case, dispatch)
        acting = acting_commands(running, feeder) if case.control_mode == "follow" else []
    then = "Solve once for each period"
    if case.control_mode == "schedule":
        then = "redirect run.dss, which moves taps and capacitors before each Solve"
    lines = [
        f"! Redirect this after the circuit's own script, then {then}.",
        *(f"! {name} is {json.dumps(device)}" for name, device in points.devices.items()),
    ]
    for name, factor in points.shapes.items():
        text = io.StringIO()
        np.savetxt(text, np.column_stack([factor.real, factor.imag]), "%.12g", ",")
        files[f"{name}.csv"] = text.getvalue()
        size = f"npts={profiles.periods} interval={profiles.step_hours}"
        lines.append(f"New Loadshape.{name} {size} pqcsvfile={name}.csv")
    files["schedule.dss"] = "\n".join([*lines, *points.commands, *acting, ""])
    if case.positions is not None:
        files |= _position_files(case)
    if feeder.origin.tool == "generated":
        files["circuit.dss"] = "\n".join([*generated_script(feeder), ""])
    return files


def _position_files(case: Case) -> dict[str, str]:
    """OpenDSS has no shape for a tap, so they are set by commands between the periods."""
    controls, mover, positions = case.feeder.controls, Mover(case.feeder), case.positions
    assert positions is not None
    run = ["! Redirect this after schedule.dss.", "Set controlmode=off"]
    for period, own in enumerate(positions.T, 1):
        run += [f"! Period {period}", *mover.to(own), "Solve"]
    table = pd.DataFrame(
        positions.T.astype(int),
        pd.RangeIndex(1, len(positions.T) + 1, name="period"),
        controls.name,
    )
    return {"run.dss": "\n".join([*run, ""]), "controls.csv": table.to_csv()}
