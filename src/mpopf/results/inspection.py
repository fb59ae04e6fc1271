"""What was read from a user's file, and how our power flow agrees with the source tool's."""

import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import Feeder
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.profiles import Factors, Profiles
from mpopf.case.study import Horizon, Study
from mpopf.models.circuit import Circuit
from mpopf.models.curves import curves_of
from mpopf.models.period_names import name_periods
from mpopf.models.power_flow import flow_of
from mpopf.readers.case import make_case, read_feeder
from mpopf.readers.notes import listed
from mpopf.readers.study_file import read_study
from mpopf.readers.text import decode, read_bytes
from mpopf.results.time_series import compare_over_time
from mpopf.results.tools import tool_of


def inspection(subject: str) -> tuple[list[tuple[str, str]], Sequence[str]]:
    """Labels with their values, and notes, for a feeder, a profile table or a study."""
    file = Path(subject)
    if file.suffix.lower() in (".yaml", ".yml"):
        case = make_case(read_study(file))
        profiles, first = case.profiles, "".join(f", from {one}" for one in case.profiles.times[:1])
        lines = [*_contents(case.feeder).items()]
        lines.append(("Horizon", f"{profiles.periods} periods of {profiles.step_hours:g} h{first}"))
        lines += [("Series", str(one)) for one in profiles.series]
        return lines, (*case.feeder.notes, *profiles.notes)
    if _is_table(file):
        from mpopf.readers.profiles.table_set import notes_on, read_tables

        tables, window, curves = read_tables([ProfileTable(file=subject)], Horizon(), None, True)
        lines = [("Horizon", f"{window.periods} periods of {window.step_hours:g} h")]
        lines += [("Series", str(curve.series)) for curve in curves.values()]
        return lines, notes_on(tables, window, curves)
    feeder = read_feeder(subject)
    return [*inspect(feeder).items()], feeder.notes


def _is_table(file: Path) -> bool:
    """Scripts and tables may both end in .txt, and pandapower also saves workbooks."""
    if file.suffix.lower() == ".txt":
        text = decode(read_bytes(file), file, stray_nul=True)
        return not re.search(r"(?im)^\s*(new|redirect|compile)\s", text)
    if file.suffix.lower() == ".xlsx" and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as book, suppress(KeyError, zipfile.BadZipFile):
            return b'"ext_grid"' not in book.read("xl/workbook.xml")
    return file.suffix.lower() in (".csv", ".tsv", ".tab", ".xls", ".xlsx", ".parquet")


def inspect(feeder: Feeder) -> dict[str, str]:
    """Labels and values. Loads and PV are as saved, and batteries idle."""
    timed = feeder.shapes or feeder.origin.tool == "opendss"  # whose shapes we may have missed
    return _contents(feeder) | _comparison(feeder) | (_over_time(feeder) if timed else {})


def _contents(feeder: Feeder) -> dict[str, str]:
    buses, branches, loads, controls = feeder.buses, feeder.branches, feeder.loads, feeder.controls
    batteries = feeder.batteries.take(feeder.batteries.are_batteries)
    levels = sorted({float(f"{kv:.3g}") for kv in buses.base_kv}, reverse=True)
    return {
        "Feeder": feeder.name,
        "Kind": "single-phase or balanced"
        if feeder.phase_count == 1
        else "unbalanced" + ", with neutrals" * feeder.four_wire,
        "Buses": f"{(~buses.internal).sum()}, at {', '.join(map(str, levels))} kV to neutral",
        "Sources": f"{len(feeder.sources)}, at bus {', '.join(feeder.shown_names[feeder.meters])}",
        "Branches": f"{(~feeder.at_sources).sum()}, "
        f"{np.isfinite(branches.rating).any(axis=1).sum()} with a rating",
        "Loads": f"{len(set(loads.name))}, {loads.p_kw.sum():.2f} kW, "
        f"{loads.q_kvar.sum():.2f} kvar",
        "PV": f"{len(feeder.pv)}, {feeder.pv.p_kw.sum():.2f} kW"
        + f", {feeder.pv.has_curve.sum()} with curves" * bool(feeder.pv.has_curve.any()),
        "Batteries": f"{len(batteries)}, {batteries.p_kw.sum():.2f} kW, "
        f"{batteries.kwh.sum():.2f} kWh",
        "Controls": listed(controls.name[~controls.manual]) or "none",
        "Manual taps": listed([*controls.name[controls.manual], *feeder.unnamed_taps.name])
        or "none",
        "Loops": listed(branches.name[buses.twin >= 0]) or "none",
        "Shapes": str(len(feeder.shapes)),
    }


def as_saved(feeder: Feeder) -> Case:
    loads = Factors.shared(np.ones(1), len(feeder.loads))
    plants = Factors(np.array([[1.0], [0.0]]), feeder.pv.cut_out.astype(int))
    feeder = replace(feeder, pv=feeder.pv.update(reactive=False))
    return Case(Study(feeder=feeder.name), feeder, Profiles(1.0, np.ones(1), loads, loads, plants))


def _comparison(feeder: Feeder) -> dict[str, str]:
    case = as_saved(feeder)
    idle, theirs = Dispatch.idle(case), tool_of(feeder).snapshot(case)
    curves = curves_of(case) if feeder.origin.tool == "opendss" else None  # as the snapshot has
    phasors = Circuit(feeder).solve(case.load_power(), idle.pv, idle.batteries, curves=curves)
    if not phasors.converged.all() or np.isnan(theirs.loss_kw).any():
        failed = "mpopf" if not phasors.converged.all() else theirs.tool
        return {"Power flow": f"does not converge in {failed}"}
    ours, tool = flow_of(feeder, phasors), theirs.tool
    v_pu = ours.v_limited[feeder.buses.live & ~feeder.buses.internal[:, None]]
    imported = ours.sent[feeder.sources.bus].real.sum(), theirs.import_kva.real.sum()
    return {
        "Import": f"{imported[0]:.2f} kW; {tool} {imported[1]:.2f} kW",
        "Losses": f"{ours.loss_kw.sum():.2f} kW; {tool} {theirs.loss_kw.sum():.2f} kW",
        "Voltage": f"{v_pu.min():.4f} to {v_pu.max():.4f} p.u.; "
        f"within {np.nanmax(abs(ours.v_limited - theirs.v_limited)):.1e} p.u. of {tool}",
        "Loading": f"up to {ours.loading.max():.1%} of a rating",
    } | _causes("Cause", theirs.notes)


def _causes(label: str, notes: Sequence[str]) -> dict[str, str]:
    """Of a difference, as far as the tool's power flow shows them."""
    return {label: " ".join(notes)} if notes else {}


def _over_time(feeder: Feeder) -> dict[str, str]:
    if (compared := compare_over_time(feeder)) is None:
        return {}
    table, tool = compared
    hours, failed = table.hours.iloc[0], table.isna().any(axis=1)
    facts, mode = table.attrs, f" in mode {table.attrs['mode']}" * bool(table.attrs["mode"])
    run = f"{len(table)} periods of {hours:g} h{mode}, with storage idle and its own controllers"
    found = {"Own run": run}
    if failed.any():
        found["Own run"] += f"; no power flow in {name_periods(failed.to_numpy())}"
    if len(table := table[~failed]):
        for key, label in {"load": "load", "pv": "PV", "import": "import"}.items():
            ours, theirs = table[f"{key}_kw"], table[f"tool_{key}_kw"]
            error = abs(ours - theirs)
            found[f"  {label}"] = (
                f"{hours * ours.sum():.2f} kWh; {tool} {hours * theirs.sum():.2f} kWh; "
                f"they differ by up to {error.max():.2g} kW, in period {error.idxmax()}"
            )
        error = abs(table.import_kvar - table.tool_import_kvar)
        found["  var"] = f"differs by up to {error.max():.2g} kvar, in period {error.idxmax()}"
        error = table.voltage_error_pu
        found["  voltage"] = f"differs by up to {error.max():.1e} p.u., in period {error.idxmax()}"
    for other, kva in facts["other_modes"].items():
        found[f"  mode {other}"] = (
            f"is not ruled out by the file, and differs by up to {kva:.4g} kVA"
        )
    return found | _causes("  cause", facts["notes"])
