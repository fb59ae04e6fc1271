"""The two ways in which a solve ends without a result."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A study, feeder or profile table cannot be used. The message names the cause."""


class Terminated(BaseException):
    """SIGTERM arrived, and a checkpoint is saved."""


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of an error message: the closest known word, or the choices when they are few."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    if close:
        return f"; did you mean '{close[0]}'?"
    return f"; choose from {', '.join(choices)}" if 0 < len(choices) <= 25 else ""
