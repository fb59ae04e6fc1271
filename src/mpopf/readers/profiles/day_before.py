"""The day before the horizon, from the study's own tables and shapes."""

from dataclasses import replace
from datetime import datetime, timedelta

from mpopf.case.errors import InputError
from mpopf.case.feeder import Feeder
from mpopf.case.profiles import Profiles
from mpopf.case.study import Horizon, Study
from mpopf.readers.profiles.clock import DAY
from mpopf.readers.profiles.combine import curves_from
from mpopf.readers.profiles.curves import hand_out
from mpopf.readers.profiles.labelled_rows import Layouts
from mpopf.readers.profiles.named import named_curves
from mpopf.readers.profiles.table_set import read_tables
from mpopf.readers.profiles.window import repeats_daily

_NEEDS = "persistence needs the day before the horizon"


def day_before(study: Study, feeder: Feeder, true: Profiles) -> Profiles:
    """`feeder` has only the shapes that the study's profiles leave it."""
    day, layouts = round(24 / true.step_hours), Layouts()
    if abs(day * true.step_hours - 24) > 1e-6:
        raise InputError(f"persistence needs periods that fill a day, not {true.step_hours:g} h")
    if study.profiles == "paper":
        raise InputError(f"{_NEEDS}, which the `paper` profiles do not have; give a table")

    def read(start: datetime | float) -> Profiles:
        """With one period more, which must be the horizon's first."""
        horizon = Horizon.model_construct(periods=day + 1, hours=24 + true.step_hours, start=start)
        earlier = study.model_copy(update={"horizon": horizon})
        if not study.tables:
            return hand_out(named_curves(earlier, feeder), feeder)
        tables, window, columns = read_tables(study.tables, horizon, feeder, study.priced, layouts)
        later = replace(window, start=window.start + DAY)
        for table in tables:
            moves = later.place_in(table)[0] - window.place_in(table)[0] > DAY / 2
            if not (moves or repeats_daily(table)):
                raise InputError(f"{table.file} has no dates")
        return hand_out(curves_from(earlier, feeder, tables, window, columns), feeder)

    if not true.times:
        if study.tables and not all(one.stamps == "change" for one in study.tables):
            raise InputError(f"{_NEEDS}; give the tables dates, and start on their second day")
        return read(true.first_hour - 24).during(slice(day))
    begins = datetime.fromisoformat(true.times[0])
    for hours in (24, 25, 23):  # on a clock without a zone, which may have changed meanwhile
        try:
            found = read(begins - timedelta(hours=hours))
        except InputError as error:
            raise InputError(
                f"{_NEEDS}, from {begins - timedelta(days=1)}. Add it, or let horizon.start be a "
                f"day later. Reading it failed: {error}"
            ) from None
        if datetime.fromisoformat(found.times[day]) == begins:
            return found.during(slice(day))
    raise InputError(f"{_NEEDS}, in which the clocks change; set profiles.timezone")
