"""From a column's unit to prices per kWh and to factors."""

import re

import numpy as np

from mpopf.case.table import Array
from mpopf.readers.tables.grid import Column

PLAUSIBLE = 3.0  # the largest typical price per kWh, or factor, that needs no unit
_CENTS = re.compile(
    r"¢|(?<![a-z])((euro?)?cents?|ct|cts|pence|[øö]re|rp)(?![a-z])|(?<![a-z])[cp]\W?\s*(/|per)\s*[km]wh"
)
# Headers that were split into words spell kW as "k W".
_POWER = re.compile(r"(?<![a-z])([kmg]?)[ _]?w(h?)(?![a-z])")
REACTIVE = re.compile(r"(?<![a-z])([kmg]?)[ _]?var(h?)(?![a-z])")
_APPARENT = re.compile(r"(?<![a-z])[km]va(?![a-z])")
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


def _advice(key: str, example: str) -> str:
    return f"state it in the header, or as profiles.units: {{{key}: {example}}}"


def per_kwh(values: Array, unit: str, column: Column, key: str) -> Array:
    text = re.sub(r"(per|eur|usd|gbp)([km]wh)", r"\1 \2", unit.casefold())
    found, cents = set(_POWER.findall(text)), bool(_CENTS.search(text))
    unknown = not found and re.search(r"/\s*\w|\bper\b", text)
    if len(found) > 1 or unknown or any(not hour for _, hour in found):
        raise column.error(
            0, f"the unit '{unit.strip()}' is not one price of energy; {_advice(key, 'EUR/MWh')}"
        )
    if found:
        return values / _KILO[found.pop()[0]] / (100 if cents else 1)
    if not cents and np.median(abs(values)) > PLAUSIBLE:
        place = int(abs(values).argmax())
        raise column.error(
            place,
            f"the unit of {values[place]:g} is ambiguous: per kWh, per MWh or cents; "
            + _advice(key, "EUR/MWh"),
        )
    return values / (100 if cents else 1)


def as_power_or_factor(
    values: Array, unit: str, column: Column, key: str, step_hours: float
) -> tuple[Array, bool]:
    """And whether it is a power, which is then in kW or kvar."""
    text = unit.casefold()
    if key.startswith("load_q"):
        text = REACTIVE.sub(r"\1w\2", text)
    if REACTIVE.search(text) or _APPARENT.search(text):
        raise column.error(
            0, f"the unit '{unit.strip()}' is not active power; a load's var goes by `load_q`"
        )
    found = set(_POWER.findall(text))
    if len(found) > 1 or re.search(r"w\s*/\s*m", text):
        raise column.error(
            0,
            f"the unit '{unit.strip()}' is no power, energy or factor; {_advice(key, 'kW')}",
        )
    if found and not re.search(r"/\s*[km]?wp", text):
        prefix, hour = found.pop()
        return values * _KILO[prefix] / (step_hours if hour else 1), True
    if re.search(r"%|percent", text):
        per_cell = [1 if str(cell).endswith("%") else 0.01 for cell in column.cells]
        return values * np.array(per_cell), False
    stated = re.search(r"factor|mult|\bp\.?u\b|wp", text.replace("_", " "))
    if not stated and values.max() > PLAUSIBLE * (1 if key.startswith("pv") else 2):
        place = int(values.argmax())
        raise column.error(
            place,
            f"the unit of {values[place]:g} is ambiguous: a factor, percent or kW; "
            + _advice(key, "kW"),
        )
    return values, False
