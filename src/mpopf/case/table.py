"""A frozen table: equally long, read-only arrays with one row per element."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Self

import numpy as np

Array = np.ndarray
Values = Array | float  # one number may stand for all
Selection = Array | slice | list[Any]  # of rows or of periods
Row = dict[str, Any]  # of any table, by column


def column(dtype: type, default: Any = MISSING, shape: tuple[int | str, ...] = ()) -> Any:
    """Declare a column. In `shape`, "K" stands for the feeder's phase count."""
    return field(metadata={"dtype": dtype, "default": default, "shape": shape})


@dataclass(frozen=True, eq=False)
class Table:
    def __post_init__(self) -> None:
        for values in vars(self).values():
            values.flags.writeable = False

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def of(cls, count: int, phase_count: int, **given: Any) -> Self:
        """Build `count` rows. Values are broadcast, and columns left out take their default."""
        columns = {}
        for spec in fields(cls):
            value = given.pop(spec.name, spec.metadata["default"])
            if value is MISSING and count:
                raise TypeError(f"{cls.__name__} needs the column {spec.name}")
            shape = [phase_count if size == "K" else size for size in spec.metadata["shape"]]
            dtype = object if spec.metadata["dtype"] is str else spec.metadata["dtype"]
            columns[spec.name] = np.empty((count, *shape), dtype)
            if count:
                columns[spec.name][...] = value
        if given:
            raise TypeError(f"{cls.__name__} has no column {', '.join(given)}")
        return cls(**columns)

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[str, Any]], phase_count: int) -> Self:
        """Build from one mapping per row. Keys left out take their default."""
        rows = list(rows)
        blank = cls.of(0, phase_count)
        columns = {}
        for spec in fields(cls):
            template = getattr(blank, spec.name)
            values = np.empty((len(rows), *template.shape[1:]), template.dtype)
            for index, row in enumerate(rows):
                values[index] = row.get(spec.name, spec.metadata["default"])
            columns[spec.name] = values
        return cls(**columns)

    def take(self, rows: Any) -> Self:
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def concat(self, *others: Self) -> Self:
        parts = (self, *others)
        return type(self)(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(self)}
        )

    def update(self, **changes: Any) -> Self:
        """A copy with some columns replaced. Values are broadcast."""
        columns = dict(vars(self))
        for name, value in changes.items():
            columns[name] = np.empty_like(columns[name])
            columns[name][...] = value
        return type(self)(**columns)
