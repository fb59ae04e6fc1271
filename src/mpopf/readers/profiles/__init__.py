"""Prices and factors for each period: by name, from the feeder's shapes or from tables."""

from dataclasses import replace
from functools import partial

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.forecast import Forecast
from mpopf.case.profiles import Profiles
from mpopf.case.study import Study
from mpopf.readers.profiles.curves import hand_out
from mpopf.readers.profiles.forecast import read_forecast
from mpopf.readers.profiles.named import named_curves
from mpopf.readers.profiles.new_columns import with_columns
from mpopf.readers.profiles.scenarios import scenario_profiles

__all__ = ["make_forecast", "make_profiles", "with_columns"]


def make_profiles(study: Study, feeder: Feeder) -> Profiles:
    """`feeder` already holds the study's devices."""
    if study.tables or study.scenarios:
        from mpopf.readers.profiles.column_keys import Names
        from mpopf.readers.profiles.scenario_column import ScenarioTables

        tables = ScenarioTables(Names(feeder))
        study = study.model_copy(update={"scenarios": tables.scenarios(study)})

    def read(study: Study, scenario: str | None) -> Profiles:
        own = _with_shapes_in_use(feeder, study)
        if not study.tables:
            return hand_out(named_curves(study, own), own)
        from mpopf.readers.profiles.combine import table_curves

        return hand_out(table_curves(study, own, partial(tables.layout, scenario)), own)

    if study.scenarios:
        if study.horizon.receding:
            raise InputError(
                "a column `scenario` needs the whole horizon at once, not horizon.receding; choose "
                "one with profiles.select"
            )
        return scenario_profiles(study, feeder, read)
    for key, given in (("risk", study.risk), ("horizon.shared_hours", study.horizon.shared_hours)):
        if given:
            raise InputError(f"{key} needs scenarios")
    return read(study, None)


def make_forecast(study: Study, feeder: Feeder, true: Profiles) -> Forecast | None:
    if not (study.horizon.receding and study.horizon.receding.forecast):
        return None
    return read_forecast(study, _with_shapes_in_use(feeder, study), true)


def _with_shapes_in_use(feeder: Feeder, study: Study) -> Feeder:
    if study.profiles == "flat":
        feeder = replace(feeder, loads=feeder.loads.update(shape=""))
    if study.profiles in ("flat", "paper"):
        feeder = replace(feeder, sources=feeder.sources.update(shape=""))
    return feeder
