"""A column `scenario` in profile tables, which does the same as the key `scenarios`."""

from dataclasses import dataclass

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.keys.tables import ProfileTable
from mpopf.case.keys.uncertainty import Scenario
from mpopf.case.study import Study
from mpopf.readers.notes import listed
from mpopf.readers.profiles.column_keys import Names
from mpopf.readers.profiles.labelled_rows import Labelled, Layouts, labelled, refuse_scale
from mpopf.readers.profiles.layout import Layout
from mpopf.readers.tables.choice import MOST_CHOICES, spelling
from mpopf.readers.tables.numbers import decimal_mark, numbers


@dataclass(frozen=True)
class _Split:
    """Its dictionaries go by the names' spelling."""

    table: Labelled
    names: dict[str, str]
    places: dict[str, list[int]]
    weights: dict[str, float]  # if the table has a column of them


class ScenarioTables:
    """Hands out each table with the rows of one scenario."""

    def __init__(self, names: Names) -> None:
        self._names, self._layouts = names, Layouts()
        self._splits: dict[int, _Split | None] = {}

    def layout(self, scenario: str | None, keys: ProfileTable, names: Names | None) -> Layout:
        if scenario is None or not (split := self._split(keys)):
            return self._layouts(keys, names)
        if spelling(scenario) not in split.places:
            raise InputError(
                f"{keys.file} has no rows for it; its column '{split.table.labels.header}' has "
                f"{listed(split.names.values(), MOST_CHOICES)}"
            )
        return split.table.take(split.places[spelling(scenario)])

    def scenarios(self, study: Study) -> tuple[Scenario, ...]:
        """Those that the study lists, or else those of its tables. A listed weight goes first."""
        splits = [split for keys in study.tables if (split := self._split(keys))]
        names = {key: name for split in splits for key, name in split.names.items()}
        if not (study.scenarios or len(names) > 1 or study.risk or study.horizon.shared_hours):
            return ()  # a lone label, as many downloads have
        weights: dict[str, float] = {}
        for split in splits:
            for key, weight in split.weights.items():
                if weights.setdefault(key, weight) != weight:
                    raise InputError(
                        f"scenario '{names[key]}' has the weight {weight:g} in "
                        f"{split.table.labels.file}, and {weights[key]:g} in another table"
                    )
        found = []
        for number, one in enumerate(study.scenarios or [Scenario(name=n) for n in names.values()]):
            key = spelling(one.name or number + 1)
            # A study that was written out states every weight, also those that it had left out.
            stated = key not in weights or any(other.weight != 1 for other in study.scenarios)
            found.append(one if stated else one.model_copy(update={"weight": weights[key]}))
        if found and not any(one.weight for one in found):
            raise InputError("scenarios: the weights are all zero")
        return tuple(found)

    def _split(self, keys: ProfileTable) -> _Split | None:
        layout = self._layouts(keys, self._names)
        if id(layout) not in self._splits:
            self._splits[id(layout)] = _split(layout, keys)
        return self._splits[id(layout)]


def _split(layout: Layout, keys: ProfileTable) -> _Split | None:
    if not any(spelling(one.header) == "scenario" and one.sample() for one in layout.columns):
        return None
    if not (table := labelled(layout, keys, "scenario")):
        return None
    spelled = {cell: spelling(cell) for cell in dict.fromkeys(table.labels.cells)}
    names, places = dict[str, str](), dict[str, list[int]]()
    for cell, key in spelled.items():
        names.setdefault(key, cell if isinstance(cell, str) else key)
    for place, cell in enumerate(table.labels.cells):
        places.setdefault(spelled[cell], []).append(place)
    if len(names) > 1:
        refuse_scale(keys, "scenario")
    weights = {}
    if weighted := labelled(table.layout, keys, "weight", "probability"):
        column, table = weighted.labels, Labelled(table.labels, weighted.layout)
        mark = keys.decimal or decimal_mark([column], layout.grid.delimiter, [column])
        values = numbers(column, mark)
        for place in np.flatnonzero(values < 0)[:1]:
            raise column.error(int(place), "a weight cannot be negative")
        for key, own in places.items():
            weights[key] = float(values[own[0]])
            for place in np.array(own)[values[own] != weights[key]][:1]:
                problem = f"scenario '{names[key]}' has another weight in row {column.rows[own[0]]}"
                raise column.error(int(place), problem)
    return _Split(table, names, places, weights)
