"""A four-wire feeder without its neutrals, for the models that hold only phases."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from mpopf.case.feeder import PHASES, Feeder
from mpopf.case.model import Model
from mpopf.case.table import Table

REDUCED = (
    "{} holds no neutral of its own, so all current is taken to return by the neutral, and its "
    "rating is not held. That is exact if it is earthed in one place; model ac holds it as it is."
)
Rows = TypeVar("Rows", bound=Table)


def reduced(feeder: Feeder, slots: slice = slice(PHASES)) -> Feeder:
    """With only these slots. Voltages still refer to the neutrals, and the earth has no current."""
    tables: dict[str, Any] = {
        name: _with_slots(one, slots)
        for name, one in vars(feeder).items()
        if isinstance(one, Table)
    }
    return replace(feeder, **tables)


def for_convex_model(feeder: Feeder, model: Model) -> Feeder:
    """With a note. A circuit of one phase and its neutral becomes a single-phase feeder."""
    used = np.flatnonzero(feeder.buses.live.any(axis=0))
    notes = (*feeder.notes, REDUCED.format(f"Model {model}"))
    slots = slice(PHASES) if len(used) > 1 else slice(used[0], used[0] + 1)
    return replace(reduced(feeder, slots), notes=notes)


def _with_slots(table: Rows, slots: slice) -> Rows:
    columns = {}
    for spec in fields(table):
        kept = (slots if size == "K" else slice(None) for size in spec.metadata["shape"])
        columns[spec.name] = getattr(table, spec.name)[:, *kept].copy()
    return type(table)(**columns)
