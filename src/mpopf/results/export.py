"""Hand a schedule back to pandapower as time series, or to OpenDSS as load shapes."""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import Connected
from mpopf.case.study import Study
from mpopf.case.table import Array
from mpopf.readers.case import make_case
from mpopf.readers.study_file import NET_OBJECT

_LIST = ".mpopf-export.json"  # the files that an earlier export wrote, and a later one may replace


def export(
    summary: dict[str, Any],
    batteries: pd.DataFrame,
    pv: pd.DataFrame,
    case: Case | None,
    folder: Path,
) -> list[Path]:
    if summary["objective"] is None:
        raise InputError(f"the result is {summary['status']} and has no schedule to export")
    case = case or _read_again(summary)
    periods = case.profiles.periods
    dispatch = Dispatch(
        _power(pv, case.feeder.pv, periods), _power(batteries, case.feeder.batteries, periods)
    )
    files = (_pandapower if case.feeder.origin.tool == "pandapower" else _opendss)(case, dispatch)
    ours = json.loads((folder / _LIST).read_text()) if (folder / _LIST).is_file() else []
    if taken := [name for name in files if (folder / name).exists() and name not in ours]:
        raise InputError(f"{folder / taken[0]} was not written by mpopf; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _LIST).write_text(json.dumps(sorted({*ours, *files})))
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in files]


def _read_again(summary: dict[str, Any]) -> Case:
    if summary["study"]["feeder"] == NET_OBJECT:
        raise InputError(
            "the net was given as an object; export from the result that `solve` returned"
        )
    case = make_case(Study.model_validate(summary["study"]))
    if changed := [
        name for name, digest in summary["input_hashes"].items() if case.hashes.get(name) != digest
    ]:
        raise InputError(f"{', '.join(changed)} changed since the result was made; solve again")
    return case


def _power(table: pd.DataFrame, devices: Connected, periods: int) -> Array:
    power = np.zeros((len(devices), periods), complex)
    places = pd.Index(devices.name).get_indexer(table["name"]), table.period.to_numpy() - 1
    np.add.at(power, places, (table.p_kw + 1j * table.q_kvar).to_numpy())
    return power


def _pandapower(case: Case, dispatch: Dispatch) -> dict[str, str]:
    """A table per column, as `DFData` takes it: a row per time step and a column per element."""
    import pandapower

    from mpopf.readers.pandapower.net import load, quiet
    from mpopf.results.pandapower_set_points import drawn_power, prepare

    with quiet():
        net = load(case.feeder.origin.model)[0]
        targets, drawn = prepare(net, case.feeder), drawn_power(case, dispatch)
        files = {"net.json": pandapower.to_json(net)}
    for target in targets:
        power = target.values(drawn).T
        for column, values in zip(target.columns, (power.real, power.imag), strict=True):
            table = pd.DataFrame(values, columns=target.index).rename_axis("time_step")
            files[f"{target.table}.{column}.csv"] = table.to_csv()
    return files


def _opendss(case: Case, dispatch: Dispatch) -> dict[str, str]:
    from mpopf.results.opendss_set_points import generated_script, original_circuit, set_points

    feeder, profiles, files = case.feeder, case.profiles, {}
    with original_circuit(feeder) as running:
        points = set_points(running, case, dispatch)
    lines = [
        "! Redirect this after the circuit's own script, then Solve once for each period.",
        "Set mode=snapshot",
        "Solve ! lets the controls settle, where the schedule holds them",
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
