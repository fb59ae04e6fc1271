"""Name all that a script sets and we do not model, by the table in `coverage.py`."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from mpopf.case.errors import InputError
from mpopf.case.table import Row
from mpopf.readers.notes import Notes, listed
from mpopf.readers.opendss import coverage
from mpopf.readers.opendss.coverage import CLASSES, EVERY_CLASS, OPTIONS, Settings, kinds
from mpopf.readers.opendss.elements import enabled
from mpopf.readers.opendss.engine import Engine
from mpopf.readers.opendss.library import DSSException

UNKNOWN = "The result may differ from OpenDSS's"


def survey(engine: Engine) -> None:
    """Of the circuit as its script leaves it."""
    dss, by_kind = engine.dss, {name.lower(): one for name, one in CLASSES.items()}
    passed_over = kinds(f"{coverage.IRRELEVANT} {coverage.UNUSED} {coverage.HELD}")
    others = {kind.lower() for kind in dss.Basic.Classes()} - passed_over - by_kind.keys()
    if found := [".".join(pair) for pair in enabled(engine, others)]:
        raise InputError(f"{listed(found)}: this kind of element is not supported; disable it")
    for kind in sorted(others - kinds(coverage.REFUSED)):
        for name in engine.stated_in(kind):
            engine.notes.add(f"{UNKNOWN}, as this class is not modelled", f"{kind}.{name}")
    for pair in enabled(engine, kinds(coverage.HELD)):
        engine.notes.add(
            "These controls are not supported, so what they switch is held", ".".join(pair)
        )
    for kind, settings in by_kind.items():
        dss.Circuit.SetActiveClass(kind)
        if dss.ActiveClass.First() and (gaps := left_out(settings, dss.Element.AllPropertyNames())):
            objects = engine.stated_in(kind).items()
            stated = {f"{kind}.{name}": own for name, own in objects if own.get("enabled", True)}
            _name(gaps, stated, engine.notes)
    gaps = left_out(OPTIONS, engine.options)
    for option, place in engine.options.items():
        if _key(option) in gaps:
            value = "set"
            with suppress(DSSException):  # some options cannot be asked for
                value = engine(f"get {option}") or value  # and `CktModel=Positive` shows nothing
            _name(gaps, {place: {option: value}}, engine.notes)


def left_out(settings: Settings, names: Iterable[str]) -> dict[str, tuple[str, str, str]]:
    """Those of `names` that are not modelled: each one's spelling, harmless value and effect."""
    covered = f"{settings.read} {settings.irrelevant} {EVERY_CLASS.read}"
    known = {
        _key(name): (name, harmless, effect)
        for effect, entries in settings.not_modelled.items()
        for name, _, harmless in (entry.partition("=") for entry in entries.split())
    }
    skipped = set(map(_key, covered.split()))
    return {
        _key(name): known.get(_key(name), (name, "", UNKNOWN))
        for name in names
        if _key(name) not in skipped
    }


def _name(
    gaps: Mapping[str, tuple[str, str, str]], stated: Mapping[str, Row], notes: Notes
) -> None:
    """One note for each effect. `stated` holds the settings of each subject."""
    found: dict[str, tuple[dict[str, None], list[str]]] = {}
    for subject, own in stated.items():
        for key, value in own.items():
            if (gap := gaps.get(_key(key))) and not _is(value, gap[1]):
                names, subjects = found.setdefault(gap[2], ({}, []))
                names[gap[0]] = None
                subjects.append(subject)
    for effect, (names, subjects) in found.items():
        verb = "is" if len(names) == 1 else "are"
        for subject in subjects:
            notes.add(f"{effect}, as {', '.join(names)} {verb} not modelled", subject)


def _key(name: str) -> str:
    """As the engine's JSON spells it."""
    return name.lower().replace("%", "pct").replace("-", "")


def _is(value: Any, harmless: str) -> bool:
    if value in (None, ""):
        return True
    with suppress(TypeError, ValueError):
        return float(value) == float(harmless)
    return str(value).lower() == harmless.lower()
