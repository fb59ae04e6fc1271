"""The units of a device's amounts: in a header, in a column of their own, or in the study."""

import re
from dataclasses import dataclass
from typing import Any

from mpopf.case.errors import InputError
from mpopf.readers.tables.grid import Column

SHARES = (
    *("soc_min", "soc_max", "soc_initial", "self_discharge", "power_factor"),
    *("efficiency", "charge_efficiency", "discharge_efficiency"),
)
MOMENTS = ("arrive", "depart")
# The unit in which a study states each key.
BASES = {"kw": "kW", "discharge_kw": "kW", "kwh": "kWh", "kva": "kVA"}
BASES |= dict.fromkeys(SHARES, "a share") | dict.fromkeys(MOMENTS, "hours")
_PREFIXED = re.compile(
    r"(?:(k)(?:ilo)?|(m)(?:ega)?|(g)(?:iga)?)?"
    r"(?:(?P<kWh>w(?:att)?[ ·*-]?h(?:ours?|rs?)?)|(?P<kVA>va)|"
    r"w(?:atts?)?[ _-]?(?:p|peak|ac|dc|el?)?)"
)
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_OTHERS = {
    **dict.fromkeys(("%", "percent", "pct"), ("a share", 0.01)),
    **dict.fromkeys(("pu", "p.u.", "fraction", "share"), ("a share", 1.0)),
    **dict.fromkeys(("h", "hr", "hour", "hours"), ("hours", 1.0)),
    **dict.fromkeys(("min", "minutes"), ("hours", 1 / 60)),
    **dict.fromkeys(("s", "sec", "seconds"), ("hours", 1 / 3600)),
}
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_WORD = re.compile(r"(?i:[kmg]?(?:wh|wp|w|va))(?![a-zA-Z0-9])|%")


def unit_of(text: Any) -> tuple[str, float] | None:
    """One of `BASES`, and the unit's size in it."""
    text = str(text).casefold().strip("()[] ")
    if found := _PREFIXED.fullmatch(text):
        base = "kWh" if found["kWh"] else "kVA" if found["kVA"] else "kW"
        return base, _KILO[found[1] or found[2] or found[3] or ""]
    return _OTHERS.get(text)


def unit_in(header: str) -> str:
    """The part of a header that is its unit, if any is: `MW` of p_MW, and `hp` of 'Size (hp)'."""
    inner = "".join(_BRACKETED.findall(header)).strip()
    if unit_of(inner):
        return inner
    for found in reversed([*_WORD.finditer(header)]):
        before, word = header[: found.start()][-1:], found[0]
        # The w of 'Flow' is no unit, but the kW of 'PowerkW' is.
        if not before.isalpha() or word.lower().startswith(("kw", "kva", "%")) or word[0] in "MW":
            return word
    return inner if len(inner) <= 4 or "/" in inner else ""


@dataclass(frozen=True)
class Amounts:
    """A column of numbers, and what turns them into the unit of their key."""

    column: Column
    base: str
    size: float = 1.0
    units: Column | None = None  # in place of `size`

    def size_at(self, place: int) -> float:
        if self.base == "a share" and str(self.column.cells[place]).endswith("%"):
            return 1.0  # the cell is read as a share already
        if self.units is None:
            return self.size
        cell = self.units.cells[place]
        if not (unit := unit_of(cell)) or unit[0] != self.base:
            raise InputError(
                f"the unit '{cell}' in column '{self.units.header}' cannot be turned into "
                f"{self.base}"
            )
        return unit[1]
