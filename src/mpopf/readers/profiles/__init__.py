"""Prices and factors for each period: by name, from the feeder's shapes or from tables."""

from dataclasses import replace

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.profiles import Profiles
from mpopf.case.study import Study
from mpopf.readers.profiles.curves import hand_out
from mpopf.readers.profiles.named import named_curves
from mpopf.readers.profiles.new_columns import with_columns
from mpopf.readers.profiles.scenarios import scenario_profiles

__all__ = ["make_profiles", "with_columns"]


def make_profiles(study: Study, feeder: Feeder) -> Profiles:
    """`feeder` already holds the study's devices."""
    if study.scenarios:
        return scenario_profiles(study, feeder, make_profiles)
    for key, given in (("risk", study.risk), ("horizon.shared_hours", study.horizon.shared_hours)):
        if given:
            raise InputError(f"{key} needs scenarios")
    if study.profiles == "flat":
        feeder = replace(feeder, loads=feeder.loads.update(shape=""))
    if study.profiles in ("flat", "paper"):
        feeder = replace(feeder, sources=feeder.sources.update(shape=""))
    if study.profiles in (None, "paper", "flat"):
        return hand_out(named_curves(study, feeder), feeder)
    from mpopf.readers.profiles.combine import table_curves

    return hand_out(table_curves(study, feeder), feeder)
