"""Say in the user's own keys what pydantic refused."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from pydantic import ValidationError

from mpopf.case.errors import nearest
from mpopf.readers.notes import listed

# What a value of the wrong form should have been, by pydantic's name for the problem.
_FORMS = {
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type"), "keys with values"),
    **dict.fromkeys(("tuple_type", "list_type"), "a list"),
    **dict.fromkeys(("float_type", "float_parsing"), "a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    **dict.fromkeys(("datetime_type", "datetime_parsing", "datetime_from_date_parsing"), "a date"),
    "string_type": "text",
}
_SHAPES = ("string_type", "model_type", "tuple_type")
_MEMBERS = ("str", "float", "int", "bool", "datetime")  # of a union, as pydantic labels them


def explain(error: ValidationError) -> str:
    # A list whose only entry is wrong is also reported as too short.
    problems = [one for one in error.errors() if one["type"] != "too_short" or not one["input"]]
    by_key: dict[str, list[Mapping[str, Any]]] = {}
    for problem in problems or error.errors():
        by_key.setdefault(_key(problem["loc"]), []).append(problem)
    said = []
    for key, own in by_key.items():
        # Of the forms that a key may take, the one that the user began says what is wrong.
        if any(re.match(rf"{re.escape(key)}[.\[]", other) for other in by_key):
            own = [one for one in own if not _expected(one)]
        elif not all(map(_expected, own)):
            own = [one for one in own if one["type"] not in _SHAPES]
        if own:
            said.append(f"{key}{': ' if key else ''}{_reason(own)}")
    return "; ".join(said)


def _key(location: tuple[int | str, ...]) -> str:
    """Without the member of a union that pydantic tried, which users never wrote."""
    return "".join(
        f"[{key + 1}]" if isinstance(key, int) else f".{key}"
        for key in location
        if isinstance(key, int) or (re.fullmatch("[a-z_]+", key) and key not in _MEMBERS)
    ).lstrip(".")


def _expected(problem: Mapping[str, Any]) -> str:
    """The form or the choices that were wanted, if that is the problem."""
    context = problem.get("ctx", {})
    if problem["type"] == "string_pattern_mismatch":
        return "one of " + ", ".join(re.findall(r"\w+", context["pattern"]))
    return (
        context["expected"]
        if problem["type"] == "literal_error"
        else _FORMS.get(problem["type"], "")
    )


def _reason(problems: list[Mapping[str, Any]]) -> str:
    """One sentence for all that is wrong with one value."""
    given, kinds = problems[0]["input"], [one["type"] for one in problems]
    if "missing" in kinds:
        return "is required"
    if "value_error" in kinds:
        return problems[kinds.index("value_error")]["msg"].removeprefix("Value error, ")
    if kinds[0] in ("too_short", "too_long"):
        most = problems[0]["ctx"].get("max_length")
        return f"expected a list of {most}, not of {len(given)}" if most else "the list is empty"
    forms = " or ".join(dict.fromkeys(filter(None, map(_expected, problems))))
    bounds = [one["msg"][0].lower() + one["msg"][1:] for one in problems if not _expected(one)]
    wanted = ", or ".join(dict.fromkeys([f"expected {forms}"] * bool(forms) + bounds))
    hint = nearest(given, re.findall("'([^']+)'", forms)) if isinstance(given, str) else ""
    return f"{wanted}, not {_shown(given)}{hint if 'did you mean' in hint else ''}"


def _shown(given: Any) -> str:
    if isinstance(given, Mapping):
        return f"the keys {{{listed(given)}}}"
    if isinstance(given, list | tuple):
        return "a list"
    if isinstance(given, str | Real):
        return str(given)[:60].lower() if isinstance(given, bool) else str(given)[:60] or "empty"
    return "empty" if given is None else f"a {type(given).__name__}"
