"""Remarks on what a reader ignored or approximated."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 5) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


class Notes:
    """One sentence for each kind of remark, however many elements it concerns."""

    def __init__(self) -> None:
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, remark: str, subject: object) -> None:
        self._subjects.setdefault(remark, {})[str(subject)] = None

    def say(self, sentence: str) -> None:
        self._subjects.setdefault(sentence, {})

    def sentences(self) -> list[str]:
        return [
            f"{remark}: {listed(subjects)}." if subjects else remark
            for remark, subjects in self._subjects.items()
        ]
