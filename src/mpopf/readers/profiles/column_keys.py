"""The keys of a table's columns, and the devices and sources that they name."""

import re
from functools import cached_property

from mpopf.case.errors import InputError, nearest
from mpopf.case.feeder import PHASE_NAMES, Feeder

LIMITS = ("import_limit", "export_limit")
# The first source's voltage: by the field of `Profiles`, the key of each phase.
SOURCE_FIELDS = {
    name: tuple(f"{name}_{phase}" for phase in PHASE_NAMES)
    for name in ("source_pu", "source_angle")
}
SOURCE_KEYS = ("source_pu", *(key for keys in SOURCE_FIELDS.values() for key in keys))
KEYS = ("time", "price", "export_price", "load", "load_q", "pv", "carbon", *LIMITS, *SOURCE_KEYS)
DEVICE = re.compile(
    r"(load_q|load|pv|price|import_limit|export_limit)\s*:\s*(.*)", re.IGNORECASE | re.DOTALL
)
ADDED_PV = "pv:added"  # the column of the plants that the study adds


def kind_of(key: str) -> str:
    """`load` for `load:<name>`, and so on."""
    return key.partition(":")[0]


def is_price(key: str) -> bool:
    return kind_of(key) in ("price", "export_price")


def is_power(key: str) -> bool:
    """Whether the column says what loads draw or plants give."""
    return kind_of(key) in ("load", "load_q", "pv")


class Names:
    """Finds a feeder's loads, plants and sources by their names, in any case."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder

    def key(self, kind: str, *spellings: str) -> str:
        """The key of the column for the first of `spellings` that the feeder has."""
        for spelling in spellings:
            if name := self.find(kind, spelling):
                return f"{kind}:{name}"
        if f"{kind}:{spellings[-1].casefold()}" == ADDED_PV:
            return ADDED_PV
        what = _owner(kind)
        known = dict.fromkeys(self._known[what].values())
        raise InputError(f"the feeder has no {what} '{spellings[0]}'{nearest(spellings[0], known)}")

    def find(self, kind: str, spelling: str) -> str | None:
        known = self._known[_owner(kind)]
        return known.get(spelling) or known.get(spelling.casefold())

    @cached_property
    def _known(self) -> dict[str, dict[str, str]]:
        """A source also goes by its bus. Of two spellings that clash, the later one here holds."""
        feeder, sources = self._feeder, self._feeder.sources.name
        aliases = (feeder.shown_names[feeder.meters], "vsource." + sources)
        known: dict[str, dict[str, str]] = {"load": {}, "pv": {}, "source": {}}
        for alias in aliases:
            known["source"] |= zip(map(str.casefold, alias[::-1]), sources[::-1], strict=True)
        for what, names in zip(known, (feeder.loads.name, feeder.pv.name, sources), strict=True):
            known[what] |= {name.casefold(): name for name in names[::-1]}
            known[what] |= {name: name for name in names}
        return known


def _owner(kind: str) -> str:
    return {"load": "load", "load_q": "load", "pv": "pv"}.get(kind, "source")
