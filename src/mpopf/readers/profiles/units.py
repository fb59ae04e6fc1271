"""What a unit's text means: for prices per kWh, and for loads and PV in kW or as factors."""

import re
from dataclasses import dataclass

from mpopf.readers.profiles import money
from mpopf.readers.profiles.column_keys import LIMITS, SOURCE_KEYS, is_price, kind_of
from mpopf.readers.tables.grid import Column

BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")
# Headers that were split into words spell kW as "k W".
POWER = re.compile(r"(?<![a-z])([kmg]?)[ _]?w(?:[ ·*.-]?(h)(?:rs?)?)?(?:el?|ac|dc)?(?![a-z])")
REACTIVE = re.compile(r"(?<![a-z])([kmg]?)[ _]?var(h?)(?![a-z])")
_APPARENT = re.compile(r"(?<![a-z])[km]vah?(?![a-z])")
_SPELT = re.compile(r"(?:(k)ilo|(m)ega|(g)iga)?[ _-]?watts?(?:[ _-]?(hours?|stunden?))?")
_FACTOR = re.compile(
    r"factor|mult|frac|ratio\b|share|shape|scale|\brel|\bp\.?u\b|per unit|wp|\bnorm|^\W*1?\W*$"
)
# In brackets, a long word or a code describes the column. A short word is more likely a unit.
_DESCRIPTION = re.compile(
    r"[^/]*([a-z]{5}|\d)[^/]*|[a-z]{2}|net|avg|mean|sum|max|min|all|base|peak|home|site|roof|grid"
)
_BETWEEN = ("per", "pro", "je", "net", "netto", "gross", "brutto", "real", "nominal")
_PRICE_WORDS = re.compile("price|preis|cost|rate|tariff|spot|buy|sell|port|energy|ahead|lmp")
_OTHER_UNITS = re.compile(r"hp|ps|[kmgt]j|kv|ka|tw|therms?|amp\w*|joules?|m3|m³|\w*btu\w*")
_EMISSION = re.compile(
    r"(?<![a-z])(kg|g|t|tonnes?|lbs?)[ _]*(?:co[2₂][ _-]*(?:eq?)?)?[ _]*(?:/|per|_)[ _]*([kmg])wh"
)
_KILOGRAMS = {"kg": 1.0, "g": 1e-3, "t": 1e3, "tonne": 1e3, "lb": 0.45359237}
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


@dataclass(frozen=True)
class Unit:
    """Where a column's unit may stand."""

    text: str
    columns: tuple[Column, ...] = ()  # that state it row by row
    stated: bool = False  # by the study, so that the text is nothing else
    needed: bool = False  # its numbers are readings, and never taken for factors


@dataclass(frozen=True)
class Meaning:
    name: str  # as a message shows it
    size: float  # in `base`
    base: str  # per kWh, kg/kWh, kW, kWh or factor
    guessed: bool = False


class UnknownUnit(ValueError):
    pass


def meaning_of(key: str, unit: str, stated: bool) -> Meaning:
    """The meaning of a unit's text in the column with this key."""
    if is_price(key):
        return price_meaning(unit, stated)
    if key == "carbon":
        return _carbon_meaning(unit, stated)
    if key in SOURCE_KEYS:
        return _source_meaning(key, unit, stated)
    meaning = power_meaning(unit, stated, kind_of(key) == "load_q")
    if kind_of(key) not in LIMITS or meaning.base != "factor":
        return meaning
    if not meaning.guessed and unit.strip():
        raise UnknownUnit("is no power")
    return Meaning("kW", 1.0, "kW", guessed=True)


def _source_meaning(key: str, unit: str, stated: bool) -> Meaning:
    name, spelt = (
        ("p.u.", r"p\.?u\.?|-|1") if key.startswith("source_pu") else ("degrees", "°|deg.*")
    )
    text = found[1] if (found := BRACKETED.search(unit)) else unit * stated
    if text and not re.fullmatch(spelt, text.strip().casefold()):
        raise UnknownUnit(f"is not {name}")
    return Meaning(name, 1.0, name)


def _carbon_meaning(unit: str, stated: bool) -> Meaning:
    if found := _EMISSION.search(unit.casefold()):
        mass, per = found[1].removesuffix("s"), f"{found[2].upper().replace('K', 'k')}Wh"
        return Meaning(f"{mass}/{per}", _KILOGRAMS[mass] / _KILO[found[2]], "kg/kWh")
    if stated or BRACKETED.search(unit) or POWER.search(unit.casefold()):
        raise UnknownUnit("is no mass per energy")
    return Meaning("kg/kWh", 1.0, "kg/kWh", guessed=True)


def _spelt_short(text: str) -> str:
    def short(found: re.Match[str]) -> str:
        return f" {found[1] or found[2] or found[3] or ''}w{'h' if found[4] else ''}"

    return _SPELT.sub(short, text.casefold())


def price_meaning(unit: str, stated: bool) -> Meaning:
    text = _spelt_short(unit.replace("GBp", "GBX"))
    text = money.GLUED.sub(lambda found: " ".join(filter(None, found.groups())), text)
    energies = list(POWER.finditer(text))
    tokens = money.TOKEN.findall(text)
    sizes = {money.worth(token, beside_energy=stated) for token in tokens}
    if not energies:
        if re.search(r"[$€£¢]\s*/|/\s*\w+\W*$|\bper\b|\bmj\b|\bgj\b", text) or (
            stated and None in sizes
        ):
            raise UnknownUnit("is not one price of energy")
        cents = 0.01 in sizes
        return Meaning("cents/kWh" if cents else "per kWh", 0.01 if cents else 1.0, "per kWh", True)
    if len({found.groups() for found in energies}) > 1 or not energies[0][2]:
        raise UnknownUnit("is not one price of energy")
    energy = energies[-1]
    before = re.split(r"[(\[]", text[: energy.start()])
    if re.search(r"(/|per)\W*\d+\W*$|\b10+\W*[^\W\d]*\W*$", before[-1]):
        raise UnknownUnit("is not one price of energy")
    token = [one for one in money.TOKEN.findall(before[-1]) if one not in _BETWEEN][-1:]
    size = money.worth(token[0]) if token else 1.0
    is_unit = stated or len(before) > 1 or before[-1].rstrip().endswith("/")
    if size is None and is_unit and not _PRICE_WORDS.search(token[0]):
        raise UnknownUnit(f"has '{token[0]}', which is no currency or subunit that is known here")
    guessed = size is None and not sizes - {None}
    size = min(size or 1.0, 0.01 if 0.01 in sizes else 1.0)
    per = f"{energy[1].upper().replace('K', 'k')}Wh"
    shown = re.search(re.escape(token[0]), unit, re.IGNORECASE) if token else None
    name = f"{shown[0]}/{per}" if shown and money.worth(shown[0]) == size else f"per {per}"
    return Meaning(
        f"cents/{per}" if size == 0.01 and name[:4] == "per " else name,
        size / _KILO[energy[1]],
        "per kWh",
        guessed,
    )


def power_meaning(unit: str, stated: bool, reactive: bool) -> Meaning:
    text = _spelt_short(unit)
    if reactive:
        text = REACTIVE.sub(r"\1w\2", text)
    if REACTIVE.search(text) or _APPARENT.search(text):
        raise UnknownUnit("is not active power; a load's var goes by `load_q`")
    found = set(POWER.findall(text))
    if len(found) > 1 or re.search(r"wh?\s*/\s*m(?!w|in)|\b10+\W*[kmg]?w", text):
        raise UnknownUnit("is no power, energy or factor")
    if found and not re.search(r"/\s*[km]?wp?\b", text):
        prefix, hour = found.pop()
        hour = "" if re.search(r"wh\s*/\s*h\b", text) else hour
        name = f"{prefix.upper().replace('K', 'k')}{'var' if reactive else 'W'}{hour}"
        return Meaning(name, _KILO[prefix], f"kW{hour}")
    if re.search(r"%|percent", text):
        return Meaning("%", 0.01, "factor")
    inner = text if stated else (BRACKETED.findall(text) or [None])[0]
    if found or (text.strip() and _FACTOR.search(text.replace("_", " "))) or inner in ("-", "1"):
        return Meaning("factor", 1.0, "factor")
    if inner and (stated or _OTHER_UNITS.fullmatch(inner) or not _DESCRIPTION.fullmatch(inner)):
        raise UnknownUnit("is no power, energy or factor")
    return Meaning("factor", 1.0, "factor", guessed=True)
