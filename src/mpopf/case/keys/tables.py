"""The keys that say how to read a table."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mpopf.case.keys.section import Label, Name, Section, key


class ProfileTable(Section):
    file: str = key(..., "A CSV, TSV, xlsx or Parquet table.")
    sheet: Name | None = key(None, "The sheet of a workbook that has several.")
    columns: dict[str, Name] = key(
        {},
        "The header for `time`, `price`, `export_price`, `load`, `load_q`, `pv`, `carbon`, "
        "`import_limit` or `export_limit`; for one device or source, such as `load:<name>`.",
    )
    units: dict[str, str] = key(
        {},
        "The unit of a column, by the same keys, such as `EUR/MWh`. For `time`: an interval's "
        "length, such as `15 min`, or the zone that the times are written in, such as `UTC`.",
    )
    select: dict[Name, Label] = key({}, "Keeps the rows that have these values in these columns.")
    scale: dict[str, Literal["peak"]] = key(
        {}, "Uses a column as a shape, with its peak at the feeder's own power: `{load: peak}`."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(None, "For dates such as 01/02/2024.")
    decimal: Literal[".", ","] | None = key(None, "For numbers such as 1,234.")
    encoding: str | None = key(None, "The code page of a text file, such as `cp1250`.")
    timezone: str | None = key(None, "The zone of local times, such as `Europe/Berlin`.")
    stamps: Literal["start", "end", "change"] | None = key(
        None, "Which end of its period a time marks. `change`: each row holds until the next."
    )


def _as_tables(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    return [{"file": one} if isinstance(one, str) else one for one in value]


Tables = Annotated[tuple[ProfileTable, ...], BeforeValidator(_as_tables), Field(min_length=1)]
