"""What the words of a header suggest."""

import re

from mpopf.readers.profiles.column_keys import DEVICE, SOURCE_KEYS
from mpopf.readers.profiles.units import BRACKETED, REACTIVE

_VALUES = {
    "price": r"prices?|lmp|lbmp|\w*preis|prix|precio|prezzo|prijs|tariff|rrp",
    "load": "loads?|demand",
    "pv": "pv|solar",
}
_EXACT = {
    "load_q": re.compile("load q"),
    "carbon": re.compile(
        r"(carbon|co2 intensity|carbon intensity)( k?g( ?co2\w*)? (per )?[km]wh)?"
    ),
    **{key: re.compile(key.replace("_", " ")) for key in SOURCE_KEYS},
    "import_limit": re.compile("import limit( [km]?w)?"),
    "export_limit": re.compile("export limit( [km]?w)?"),
}
_EXPORT = re.compile(r"\b(export|sell\w*|feed ?in)\b")
# The first that matches decides. Long words also count inside others, as in DELIVERYHOUR.
_TIMES = {
    "interval": r"interval|period|quarter|viertel|half ?h|"
    r"\b(step|slot|t|qh?|sp|isp|ptu|position)\b",
    "hour": r"hour(?!ly)|stunde|godzina|\b(h|hrs?|he|hb|hora|heure|ora|uur|timme|tunti|hodina)\b",
    "minute": r"\b(minutes?|minuten|mins?)\b",
    "year": r"\b(year|yr|jahr|año|anno|année)\b",
    "month": r"\b(month|mo|monat|mes|mese|mois)\b",
    "day": r"\b(day|dy|tag|d[ií]a|giorno|jour)\b",
    "time": r"time|date|zeit|datum|\b(mtu|start|end|from|von|bis|fecha|utc|gmt|dt|ts|seconds?)\b",
}
_ENDING = re.compile(
    r"\b(end|ends|ended|he|bis|to|until|fin)\b|(?<![ptr])ending|end(time|date)|"
    r"(hour|interval|period|time)end"
)
_BEGINNING = re.compile(r"start|begin|\b(hb|from|von|ab|début|inicio)\b")


def words_of(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]{2}|UTC|GMT)", " ", header)
    return re.sub(r"[\W_]+", " ", spaced.casefold()).strip()


def name_of(header: str) -> str:
    """Its words without its unit."""
    return words_of(BRACKETED.sub("", header))


def role_of(header: str) -> str | None:
    """The key of a column of values."""
    words = words_of(header)
    # 'Price: day-ahead' is a title, and not that of a source.
    if (found := DEVICE.fullmatch(header)) and not re.match(r"price\s*:\s", header, re.IGNORECASE):
        kind, unit = found[1].lower(), "".join(BRACKETED.findall(header)).casefold()
        return f"{'load_q' if kind == 'load' and REACTIVE.search(unit) else kind}:{found[2]}"
    if exact := next((key for key, name in _EXACT.items() if name.fullmatch(name_of(header))), ""):
        return exact
    role = next((key for key in _VALUES if has_word(header, key)), None)
    if role is None and re.search(r"(/|per )\s*[km]wh", header.casefold()):
        role = "price"
    if role in ("load", "pv") and re.search(r"\b[km]?var\b|\breactive\b", words):
        return None
    return "export_price" if role == "price" and _EXPORT.search(words) else role


def has_word(header: str, key: str) -> bool:
    return key in _VALUES and bool(re.search(rf"\b({_VALUES[key]})\b", words_of(header)))


def time_word(header: str) -> str | None:
    """What a column of numbers would count under this header."""
    words = words_of(header)
    return next((kind for kind, known in _TIMES.items() if re.search(known, words)), None)


def marked_end(header: str) -> str | None:
    """The `start` or the `end` of each period, if the header says which."""
    words = words_of(header)
    return "start" if _BEGINNING.search(words) else "end" if _ENDING.search(words) else None
