"""The tool that a feeder came from, which checks its schedules and takes them back."""

from typing import Protocol

from mpopf.case.case import Case, Dispatch
from mpopf.case.feeder import Feeder
from mpopf.case.table import Array
from mpopf.results.replay import Followed, OwnRun, Replay


class Tool(Protocol):
    def replay(self, case: Case, dispatch: Dispatch, near: Array | None = None) -> Replay:
        """The power flow of each period, on the user's own model.

        Where it has two, it is the one that the tool reaches from the voltage magnitudes `near`.
        """

    def follow(self, case: Case, dispatch: Dispatch) -> Followed:
        """Let its controllers act, period after period."""

    def snapshot(self, case: Case) -> Replay:
        """That of the model as it was saved, with idle storage."""

    def own_run(self, case: Case) -> OwnRun | None:
        """Of `case`, it takes only the periods, and where to find the model."""

    def export_files(self, case: Case, dispatch: Dispatch) -> dict[str, str]:
        """Text by file name."""


def tool_of(feeder: Feeder) -> Tool:
    """Each takes a second or more to import, so only one is."""
    if feeder.origin.tool == "pandapower":
        from mpopf.results import pandapower

        return pandapower
    from mpopf.results import opendss

    return opendss
