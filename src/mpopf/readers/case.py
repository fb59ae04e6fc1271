"""Read all that a study refers to."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import Feeder
from mpopf.case.profiles import Profiles
from mpopf.case.study import Study
from mpopf.readers.builtin import NAMES, builtin_feeder, is_builtin
from mpopf.readers.devices import equip
from mpopf.readers.profiles import make_profiles
from mpopf.readers.study_file import input_files
from mpopf.readers.text import read_bytes

DEFAULT_LIMITS = (0.9, 1.1)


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
    if path.suffix.lower() not in (".dss", ".txt", ""):
        raise InputError(f"{path}: a feeder is an OpenDSS .dss script or a pandapower .json file")
    from mpopf.readers.opendss import read_opendss

    return read_opendss(path)


def make_case(study: Study, feeder: Feeder | None = None, profiles: Profiles | None = None) -> Case:
    """`feeder` and `profiles` are the study's, if they were read already."""
    feeder = _with_limits(equip(feeder or read_feeder(study.feeder), study), study)
    if study.model is None:
        study = study.model_copy(update={"model": "socp" if feeder.width == 1 else "ac"})
        study.model_fields_set.discard("model")
    hashes = {
        name: hashlib.sha256(read_bytes(Path(name))).hexdigest() for name in input_files(study)
    }
    return Case(
        study, feeder, profiles or make_profiles(study, feeder), hashes | dict(feeder.origin.hashes)
    )


def _with_limits(feeder: Feeder, study: Study) -> Feeder:
    buses, sources, branches = feeder.buses, feeder.sources, feeder.branches
    low, high = study.voltage_limits_pu or (
        np.where(np.isnan(buses.v_min), DEFAULT_LIMITS[0], buses.v_min),
        np.where(np.isnan(buses.v_max), DEFAULT_LIMITS[1], buses.v_max),
    )
    if study.source_voltage_pu:
        magnitude = abs(sources.voltage).max(axis=1, keepdims=True)
        sources = sources.update(voltage=sources.voltage / magnitude * study.source_voltage_pu)
    return replace(
        feeder,
        buses=buses.update(v_min=low, v_max=high),
        sources=sources,
        branches=branches if study.line_ratings else branches.update(rating=np.inf),
    )
