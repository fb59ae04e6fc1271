"""A dispatch as a script and its load shapes."""

import io
import json

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.results.opendss.circuit import generated_script, original_circuit
from mpopf.results.opendss.set_points import set_points


def export_files(case: Case, dispatch: Dispatch) -> dict[str, str]:
    feeder, profiles, files = case.feeder, case.profiles, {}
    with original_circuit(feeder) as running:
        points = set_points(running, case, dispatch)
    lines = [
        "! Redirect this after the circuit's own script, then Solve once for each period.",
        *(f"! {name} is {json.dumps(device)}" for name, device in points.devices.items()),
    ]
    for name, factor in points.shapes.items():
        text = io.StringIO()
        np.savetxt(text, np.column_stack([factor.real, factor.imag]), "%.12g", ",")
        files[f"{name}.csv"] = text.getvalue()
        size = f"npts={profiles.periods} interval={profiles.step_hours}"
        lines.append(f"New Loadshape.{name} {size} pqcsvfile={name}.csv")
    files["schedule.dss"] = "\n".join([*lines, *points.commands, ""])
    if feeder.origin.tool == "generated":
        files["circuit.dss"] = "\n".join([*generated_script(feeder), ""])
    return files
