"""Read all that a study refers to."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpopf.case.case import Case, default_model
from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import Feeder
from mpopf.case.model import Model
from mpopf.case.neutrals import for_convex_model
from mpopf.case.profiles import Profiles
from mpopf.case.study import Study
from mpopf.readers.builtin import NAMES, builtin_feeder, is_builtin
from mpopf.readers.candidates import with_patterns
from mpopf.readers.curves import check_curves, note_curves
from mpopf.readers.devices import equip
from mpopf.readers.flexible import with_flexibility
from mpopf.readers.manual_taps import with_named_taps
from mpopf.readers.notes import Notes
from mpopf.readers.profiles import make_forecast, make_profiles
from mpopf.readers.sources import with_sources
from mpopf.readers.study_file import input_files
from mpopf.readers.text import read_bytes

DEFAULT_LIMITS = (0.9, 1.1)
UNSCHEDULED_VAR = (
    "Var is scheduled for an sgen that is controllable, or that has sn_mva in a study which states "
    "`pv.reactive: true`, and so not for"
)


def read_feeder(name: str) -> Feeder:
    """A built-in name, or the path of a pandapower net or an OpenDSS script."""
    if is_builtin(name):
        return builtin_feeder(name)
    path = Path(name)
    if not path.suffix and not path.exists():
        raise InputError(f"there is no feeder '{name}'{nearest(name, NAMES)}")
    if path.suffix.lower() == ".json":
        from mpopf.readers.pandapower import read_pandapower

        return read_pandapower(path)
    if path.suffix.lower() in (".p", ".pickle", ".xlsx", ".sqlite", ".db", ".mat", ".m"):
        raise InputError(f"{path}: open it in pandapower, and save it with pandapower.to_json")
    if path.suffix.lower() not in (".dss", ".txt", ""):
        raise InputError(f"{path}: a feeder is an OpenDSS .dss script or a pandapower .json file")
    from mpopf.readers.opendss import read_opendss

    return read_opendss(path)


def make_case(study: Study, feeder: Feeder | None = None, profiles: Profiles | None = None) -> Case:
    """`feeder` and `profiles` are the study's, if they were read already."""
    feeder = with_named_taps(feeder or read_feeder(study.feeder), study)
    if feeder.four_wire and study.model and Model(study.model).convex:
        feeder = for_convex_model(feeder, Model(study.model))
    feeder = with_sources(_with_limits(equip(feeder, study), study), study)
    feeder = with_patterns(feeder, study)
    if study.model is None or (feeder.meshed and not study.names("model")):
        study = study.model_copy(update={"model": str(default_model(feeder, study))})
        study.model_fields_set.discard("model")
    hashes = {
        name: hashlib.sha256(read_bytes(Path(name))).hexdigest() for name in input_files(study)
    }
    profiles = profiles or make_profiles(study, feeder)
    case = Case(study, _sized(feeder, profiles), profiles, hashes | dict(feeder.origin.hashes))
    case = replace(case, forecast=make_forecast(study, feeder, profiles))
    return _with_notes_on_pv(with_flexibility(case))


def _sized(feeder: Feeder, profiles: Profiles) -> Feeder:
    """With the power that their profiles give to elements which were saved with none."""
    for key, sizes in profiles.sizes.items():
        kind, column = ("pv" if key == "pv" else "loads"), ("q_kvar" if key == "load_q" else "p_kw")
        table = getattr(feeder, kind)
        power = [sizes.get(*pair) for pair in zip(table.name, getattr(table, column), strict=True)]
        feeder = replace(feeder, **{kind: table.update(**{column: power})})
    return feeder


def _with_notes_on_pv(case: Case) -> Case:
    pv, factors, notes = case.feeder.pv, case.profiles.pv, Notes()
    peak_kw = pv.p_kw * factors.curves.max(axis=1)[factors.curve_of]
    for name in pv.name[~pv.kva_caps & (peak_kw > pv.kva * (1 + 1e-9))]:
        notes.add("As in pandapower, the profile is followed beyond sn_mva", name)
    check_curves(case)
    note_curves(case, notes)
    if case.study.pv.reactive:
        for name in pv.name[
            ~pv.reactive & ~pv.dispatchable & ~case.on_curves & ~(pv.added & (pv.p_kw == 0))
        ]:
            notes.add(UNSCHEDULED_VAR, name)
    return replace(
        case, feeder=replace(case.feeder, notes=(*case.feeder.notes, *notes.sentences()))
    )


def _with_limits(feeder: Feeder, study: Study) -> Feeder:
    buses, sources, branches = feeder.buses, feeder.sources, feeder.branches
    low, high = study.voltage_limits_pu or (
        np.where(np.isnan(buses.v_min), DEFAULT_LIMITS[0], buses.v_min),
        np.where(np.isnan(buses.v_max), DEFAULT_LIMITS[1], buses.v_max),
    )
    if study.source_voltage_pu:
        magnitude = np.where(sources.voltage != 0, abs(sources.voltage), 1)
        voltage = sources.voltage / magnitude * study.source_voltage_pu
        sources = sources.update(voltage=voltage, shape="", part_shapes="")
    rating = branches.rating if study.line_ratings else np.inf
    if study.transformer_ratings == "nameplate":
        rating = np.minimum(rating, branches.nameplate)
    return replace(
        feeder,
        buses=buses.update(v_min=low, v_max=high),
        sources=sources,
        branches=branches.update(rating=rating),
    )
