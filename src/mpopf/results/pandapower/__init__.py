"""Schedules in pandapower."""

from mpopf.results.pandapower.export import export_files
from mpopf.results.pandapower.follow import follow
from mpopf.results.pandapower.power_flow import own_run, replay, snapshot

__all__ = ["export_files", "follow", "own_run", "replay", "snapshot"]
