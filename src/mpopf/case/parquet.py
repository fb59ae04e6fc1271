"""Converted feeders and profiles as Parquet."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mpopf.case.controls import Controls, Steps
from mpopf.case.errors import InputError
from mpopf.case.feeder import PV, Batteries, Branches, Buses, Feeder, Loads, Origin, Shape, Sources
from mpopf.case.profiles import OPTIONAL, Factors, Profiles, Series
from mpopf.case.scenarios import Scenarios
from mpopf.case.table import Array, Table

# Each version has more columns and facts, which a reader of an earlier one would pass over.
FORMAT_VERSION = 3
_TABLES: dict[str, type[Table]] = {
    "buses": Buses,
    "branches": Branches,
    "sources": Sources,
    "loads": Loads,
    "pv": PV,
    "batteries": Batteries,
    "controls": Controls,
    "steps": Steps,
}
_SHAPE_TIMES = ("hours", "between", "lead_hours", "start", "clock_changes")
_FACTORS = ("load_p", "load_q", "pv")


def _write(path: Path, columns: dict[str, Any], facts: dict[str, Any]) -> None:
    metadata = {"mpopf": json.dumps({"format_version": FORMAT_VERSION} | facts)}
    pq.write_table(pa.table(columns, metadata=metadata), path)


def _read(path: Path) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    try:
        table = pq.read_table(path)
        facts = json.loads(table.schema.metadata[b"mpopf"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a converted case: {error}") from error
    if facts["format_version"] > FORMAT_VERSION:
        raise InputError(f"{path} has format version {facts['format_version']}; upgrade mpopf")
    return table.to_pydict(), facts


def _flat(values: Array) -> list[Any]:
    """A matrix becomes a list, row by row, and a complex number its real and imaginary part."""
    if values.ndim == 1 and not np.iscomplexobj(values):
        return values.tolist()
    rows = np.ascontiguousarray(values).reshape(len(values), int(np.prod(values.shape[1:])))
    return (rows.view(float) if np.iscomplexobj(rows) else rows).tolist()


def save_feeder(feeder: Feeder, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in _TABLES:
        columns = {key: _flat(values) for key, values in vars(getattr(feeder, name)).items()}
        _write(folder / f"{name}.parquet", columns, {})
    shapes = feeder.shapes.values()
    columns = {"name": list(feeder.shapes), "step_hours": [shape.step_hours for shape in shapes]}
    columns |= {part: [getattr(shape, part).tolist() for shape in shapes] for part in "pq"}
    columns |= {key: [getattr(shape, key) for shape in shapes] for key in _SHAPE_TIMES}
    facts = {"name": feeder.name, "width": feeder.phase_count, "notes": feeder.notes}
    facts |= {"start_hour": feeder.start_hour, "run_step_hours": feeder.run_step_hours}
    _write(folder / "shapes.parquet", columns, facts | {"origin": asdict(feeder.origin)})


def _load_table(kind: type[Table], path: Path, phase_count: int) -> Table:
    """A column that an older release did not write takes its default."""
    if kind in (Controls, Steps) and not path.exists():
        return kind.of(0, phase_count)
    stored = _read(path)[0]
    count, columns = len(next(iter(stored.values()))), {}
    for key, template in vars(kind.of(0, phase_count)).items():
        if count and key in stored:
            is_complex = np.iscomplexobj(template)
            values = np.array(stored[key], float if is_complex else template.dtype)
            values = values.view(complex) if is_complex else values
            columns[key] = values.reshape(count, *template.shape[1:])
    return kind.of(count, phase_count, **columns)


def _load_shape(stored: dict[str, list[Any]], row: int) -> Shape:
    given = {key: values[row] for key, values in stored.items() if key != "name"}
    given |= {part: np.array(given[part]) for part in "pq"}
    given["hours"] = tuple(given.get("hours", ()))
    given["clock_changes"] = tuple(map(tuple, given.get("clock_changes", ())))
    return Shape(**given)


def load_feeder(folder: Path) -> Feeder:
    shapes, facts = _read(folder / "shapes.parquet")
    tables: dict[str, Any] = {
        name: _load_table(kind, folder / f"{name}.parquet", facts["width"])
        for name, kind in _TABLES.items()
    }
    return Feeder(
        facts["name"],
        **tables,
        shapes={name: _load_shape(shapes, row) for row, name in enumerate(shapes["name"])},
        start_hour=facts.get("start_hour", 0.0),
        run_step_hours=facts.get("run_step_hours", 0.0),
        origin=Origin(**facts["origin"]),
        notes=tuple(facts["notes"]),
    )


def save_profiles(profiles: Profiles, path: Path) -> None:
    """A row per period. The metadata says which curve each load and plant follows."""
    columns: dict[str, Any] = {"price": profiles.price}
    stated = {name: getattr(profiles, name) for name in OPTIONAL}
    columns |= {name: one.T.tolist() for name, one in stated.items() if one is not None}
    columns |= {f"price:{name}": price for name, price in profiles.source_prices.items()}
    if profiles.times:
        columns["time"] = profiles.times
    columns |= {name: getattr(profiles, name).curves.T.tolist() for name in _FACTORS}
    facts = {name: getattr(profiles, name).curve_of.tolist() for name in _FACTORS}
    facts |= {"step_hours": profiles.step_hours, "notes": profiles.notes, "sizes": profiles.sizes}
    facts |= {"series": [asdict(one) for one in profiles.series], "warning": profiles.warning}
    facts |= {"first_hour": profiles.first_hour, "replaced": profiles.replaced}
    if tree := profiles.scenarios:
        facts["scenarios"] = [tree.names, tree.probability.tolist(), tree.length, tree.shared]
    _write(path, columns, facts)


def load_profiles(path: Path) -> Profiles:
    columns, facts = _read(path)
    factors: dict[str, Any] = {
        name: Factors(np.array(columns[name]).T, np.array(facts[name], int)) for name in _FACTORS
    }
    stated: dict[str, Any] = {key: np.array(columns[key]).T for key in OPTIONAL if key in columns}
    if "scenarios" in facts:
        names, probability, *periods = facts["scenarios"]
        stated["scenarios"] = Scenarios(tuple(names), np.array(probability), *periods)
    return Profiles(
        facts["step_hours"],
        np.array(columns["price"]),
        **factors,
        **stated,
        replaced=tuple(facts.get("replaced", ())),
        times=tuple(columns.get("time", ())),
        source_prices={
            key.partition(":")[2]: np.array(price) for key, price in columns.items() if ":" in key
        },
        first_hour=facts.get("first_hour", 0.0),
        sizes=facts.get("sizes", {}),
        series=tuple(Series(**one) for one in facts.get("series", ())),
        warning=facts.get("warning", ""),
        notes=tuple(facts["notes"]),
    )
