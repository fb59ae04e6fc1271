"""The tool that a feeder came from, which checks its schedules and takes them back."""

from typing import Protocol

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import Feeder
from mpopf.results.replay import Replay


class Tool(Protocol):
    def replay(self, case: Case, dispatch: Dispatch) -> Replay:
        """The power flow of each period, on the user's own model."""

    def snapshot(self, case: Case) -> Replay:
        """That of the model as it was saved, with idle storage."""

    def export_files(self, case: Case, dispatch: Dispatch) -> dict[str, str]:
        """Text by file name."""


def tool_of(feeder: Feeder) -> Tool:
    """Each takes a second or more to import, so only one is."""
    if feeder.origin.tool == "pandapower":
        from mpopf.results import pandapower

        return pandapower
    from mpopf.results import opendss

    return opendss
