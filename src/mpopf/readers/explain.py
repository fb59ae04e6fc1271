"""Say in the user's own keys what pydantic refused."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from mpopf.case.errors import nearest

_WRONG_FORM = ("string_type", "model_type", "tuple_type")


def explain(error: ValidationError) -> str:
    reasons: dict[str, list[str]] = {}
    # A list whose only entry is wrong is also reported as too short.
    problems = [one for one in error.errors() if one["type"] != "too_short" or not one["input"]]
    problems = problems or error.errors()
    # Of the forms that a key may take, the one that the user began says what is wrong.
    begun = {_key(one["loc"]) for one in problems if one["type"] not in _WRONG_FORM}
    for problem in problems:
        key = _key(problem["loc"])
        inside = any(re.match(rf"{re.escape(key)}($|[.\[])", other) for other in begun)
        if not (problem["type"] in _WRONG_FORM and inside):
            reasons.setdefault(key, []).append(_reason(problem))
    return "; ".join(
        f"{key}{': ' if key else ''}{', or '.join(found)}" for key, found in reasons.items()
    )


def _key(location: tuple[int | str, ...]) -> str:
    """Without the member of a union that pydantic tried, which users never wrote."""
    return "".join(
        f"[{key + 1}]" if isinstance(key, int) else f".{key}"
        for key in location
        if isinstance(key, int) or (re.fullmatch("[a-z_]+", key) and key not in ("str", "float"))
    ).lstrip(".")


def _reason(problem: Mapping[str, Any]) -> str:
    reason, given = problem["msg"].removeprefix("Value error, "), problem["input"]
    if problem["type"] == "missing":
        return "is required"
    if problem["type"] == "value_error":
        return reason
    choices = re.findall("'([^']+)'", problem.get("ctx", {}).get("expected", ""))
    hint = nearest(str(given), choices)
    shown = str(given)[:60] if isinstance(given, str | int | float) else "that"
    reason = f"{reason[0].lower()}{reason[1:]}, not {'empty' if given is None else shown}"
    return reason + hint if "did you mean" in hint else reason
