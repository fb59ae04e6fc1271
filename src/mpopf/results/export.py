"""Hand a stored schedule back to the tool that its feeder came from."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.errors import InputError
from mpopf.case.feeder import Connected
from mpopf.case.study import Study
from mpopf.case.table import Array
from mpopf.readers.candidates import as_built
from mpopf.readers.case import make_case
from mpopf.readers.frames import FRAME_OBJECT
from mpopf.readers.study_file import NET_OBJECT
from mpopf.results.stays import by_plug
from mpopf.results.tools import tool_of

_LIST = ".mpopf-export.json"  # the files that an earlier export wrote, and a later one may replace
Tables = dict[str, pd.DataFrame]


def export(
    summary: dict[str, Any],
    tables: Tables,
    case: Case | None,
    folder: Path,
) -> list[Path]:
    if summary["objective"] is None:
        raise InputError(f"the result is {summary['status']} and has no schedule to export")
    case = case or _read_again(summary, tables)
    if tree := case.profiles.scenarios:
        files: dict[str, str] = {}
        for number, name in enumerate(tree.names):
            own = _of_scenario(tables, name)
            place = re.sub(r"[^\w.+-]+", "_", f"{number + 1}-{name}")[:60].rstrip(".")
            found = _files(summary, own, case.during(tree.periods_of(number)))
            files |= {f"{place}/{file}": text for file, text in found.items()}
    else:
        files = _files(summary, tables, case)
    ours = json.loads((folder / _LIST).read_text()) if (folder / _LIST).is_file() else []
    if taken := [name for name in files if (folder / name).exists() and name not in ours]:
        raise InputError(f"{folder / taken[0]} was not written by mpopf; choose another folder")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _LIST).write_text(json.dumps(sorted({*ours, *files})))
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return [folder / name for name in files]


def _of_scenario(tables: Tables, name: str) -> Tables:
    return {
        key: table[table.scenario == name] if "scenario" in table else table
        for key, table in tables.items()
    }


def _files(summary: dict[str, Any], tables: Tables, case: Case) -> dict[str, str]:
    """Their text by name, for one run of periods."""
    profiles, periods = tables["profiles"], case.profiles.periods
    load_kw = case.load_power().real.sum(axis=0)
    if periods != len(profiles) or not np.allclose(load_kw, profiles.load_kw, rtol=1e-6):
        raise InputError(
            f"mpopf {summary['versions']['mpopf']} read this feeder's loads otherwise, so the "
            "schedule does not fit them; solve again"
        )
    stored = _power(tables["batteries"], case.feeder.batteries, periods)
    stored -= _power(by_plug(tables["flexible"], case), case.feeder.batteries, periods)
    dispatch = Dispatch(_power(tables["pv"], case.feeder.pv, periods), stored)
    files = tool_of(case.feeder).export_files(case, dispatch)
    if len(envelopes := tables["envelopes"]):
        files["envelopes.csv"] = _envelopes_csv(envelopes, profiles, summary["step_hours"])
    return files


def _envelopes_csv(envelopes: pd.DataFrame, profiles: pd.DataFrame, step_hours: float) -> str:
    """Watts are rounded down, to stay safe. Without dates, `start` counts seconds."""
    row, seconds = envelopes.period.to_numpy() - 1, round(3600 * step_hours)
    start = profiles.time.to_numpy()[row] if profiles.time.iloc[0] else seconds * row
    site = envelopes["name"].replace(r"^(?=[-=+@])", "'", regex=True)  # or a spreadsheet runs it
    table = pd.DataFrame({"site": site, "start": start, "duration_s": seconds})
    for direction in ("export", "import"):
        watts = np.floor((1000 * envelopes[f"{direction}_kw"]).round(6))
        table[f"{direction}_limit_w"] = watts.astype("Int64")
    return table.to_csv(index=False, lineterminator="\n")


def _read_again(summary: dict[str, Any], tables: Tables) -> Case:
    frames = any(name.startswith(FRAME_OBJECT) for name in summary["input_hashes"])
    if frames or summary["study"]["feeder"] == NET_OBJECT:
        raise InputError(
            f"{'a table' if frames else 'the net'} was given as an object; export from the result "
            "that `solve` returned"
        )
    # Results from before there were controls held them.
    case = make_case(Study.model_validate({"controls": "hold"} | summary["study"]))
    if changed := [
        name for name, digest in summary["input_hashes"].items() if case.hashes.get(name) != digest
    ]:
        raise InputError(f"{', '.join(changed)} changed since the result was made; solve again")
    if case.study.invest or case.study.hosting:
        case = as_built(
            case, *(tables[one].to_dict("records") for one in ("investments", "hosting"))
        )
    if case.control_mode == "hold":
        return case
    controls = tables["controls"]  # whose rows of each device are in the order of the periods
    step = controls.groupby("name").cumcount()
    positions = controls.assign(step=step).pivot(index="name", columns="step", values="position")
    return replace(case, positions=positions.loc[case.feeder.controls.name].to_numpy(float))


def _power(table: pd.DataFrame, devices: Connected, periods: int) -> Array:
    power = np.zeros((len(devices), periods), complex)
    places = pd.Index(devices.name).get_indexer(table["name"]), table.period.to_numpy() - 1
    np.add.at(power, places, (table.p_kw + 1j * table.q_kvar).to_numpy())
    return power
