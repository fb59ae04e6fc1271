"""The columns that state the first source's voltage: `source_pu`, `source_pu_a`, and so on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import PHASE_NAMES, Feeder
from mpopf.case.table import Array
from mpopf.readers.profiles.column_keys import SOURCE_FIELDS, SOURCE_KEYS

LOWEST_PU, HIGHEST_PU = 0.5, 2.0


def source_fields(values: Mapping[str, Array], feeder: Feeder) -> dict[str, Any]:
    """Those of `Profiles` that any of these columns state, [phases, periods]."""
    for key in (one for one in SOURCE_KEYS if one in values):
        _check(key, values[key], feeder)
    found = {}
    for name, keys in SOURCE_FIELDS.items():
        rows = [values.get(key, values.get(name)) for key in keys]
        if given := [one for one in rows if one is not None]:
            found[name] = np.array([np.nan * given[0] if one is None else one for one in rows])
    return found


def _check(key: str, values: Array, feeder: Feeder) -> None:
    if key.startswith("source_pu") and len(
        odd := values[(values < LOWEST_PU) | (values > HIGHEST_PU)]
    ):
        raise InputError(
            f"profiles: the column {key} is in p.u. of the source's nominal voltage, so {odd[0]:g} "
            f"is not between {LOWEST_PU:g} and {HIGHEST_PU:g}"
        )
    if key == "source_pu":
        return
    if feeder.phase_count == 1 or feeder.origin.tool != "opendss":
        raise InputError(
            f"profiles: the column {key} needs an unbalanced OpenDSS circuit, which {feeder.name} "
            "is not; `source_pu` sets all phases alike"
        )
    if not feeder.sources.voltage[0, PHASE_NAMES.index(key[-1])]:
        raise InputError(f"profiles: the column {key} is for a phase that the source lacks")
