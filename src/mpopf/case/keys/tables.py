"""The keys that say how to read a table."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from mpopf.case.keys.section import Label, Name, Phases, Positive, Section, key


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


class TableFile(Section):
    file: str = key(..., "A CSV, TSV, xlsx or Parquet table.")
    sheet: Name | None = key(None, "The sheet of a workbook that has several.")
    select: dict[Name, Label] = key({}, "Keeps the rows that have these values in these columns.")
    ignore: Annotated[tuple[Name, ...], BeforeValidator(_as_list)] = key(
        (), "The headers of columns to pass over."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = key(None, "For dates such as 01/02/2024.")
    decimal: Literal[".", ","] | None = key(None, "For numbers such as 1,234.")
    encoding: str | None = key(None, "The code page of a text file, such as `cp1250`.")
    timezone: str | None = key(None, "The zone of times that have none, such as `Europe/Berlin`.")


class ProfileTable(TableFile):
    columns: dict[str, Name] = key(
        {},
        "The header for `time`, `price`, `export_price`, `load`, `load_q`, `pv`, `carbon`, "
        "`source_pu`, `source_pu_a`, `source_angle_a`, "
        "`import_limit` or `export_limit`; for one device or source, such as `load:<name>`; for "
        "`meter`, the column that says whose reading a row is.",
    )
    units: dict[str, str] = key(
        {},
        "The unit of a column, by the same keys, such as `EUR/MWh`. `load` covers every meter. For "
        "`time`: an interval's length, such as `15 min`, or the zone that the times are written "
        "in, such as `UTC`.",
    )
    scale: dict[str, Literal["peak"]] = key(
        {}, "Uses a column as a shape, with its peak at the feeder's own power: `{load: peak}`."
    )
    stamps: Literal["start", "end", "change"] | None = key(
        None, "Which end of its period a time marks. `change`: each row holds until the next."
    )


class DeviceTable(TableFile):
    columns: dict[str, Name | tuple[Name, Name]] = key(
        {},
        "The header for any key of a device, such as `{kwh: TotalEnergy}`. `arrive` and `depart` "
        "also take two: the date's and the time's.",
    )
    units: dict[str, str] = key(
        {}, "By the same keys: a unit such as `Wh`, or the header of a column of units."
    )
    kw: Positive | None = key(None, "For rows that have none.")
    bus: Name | None = key(None, "For rows that name no bus and no load.")
    phases: Phases | None = key(None, "For rows that name no phases and no load.")


def _as_tables(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    return [{"file": one} if isinstance(one, str) else one for one in value]


def _list_or_table(value: Any) -> Any:
    if isinstance(value, dict) and "file" not in value:
        raise ValueError(
            "expected a list of devices as in [{…}, {…}], a table's path, or a table's keys as in "
            f"{{file: …}}, not the keys {{{', '.join(map(str, value))}}}"
        )
    return value


Tables = Annotated[tuple[ProfileTable, ...], BeforeValidator(_as_tables), Field(min_length=1)]
LIST_OR_TABLE = BeforeValidator(_list_or_table)
