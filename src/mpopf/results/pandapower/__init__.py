"""Schedules in pandapower."""

from mpopf.results.pandapower.export import export_files
from mpopf.results.pandapower.follow import follow
from mpopf.results.pandapower.own_run import own_run, snapshot
from mpopf.results.pandapower.power_flow import replay

__all__ = ["export_files", "follow", "own_run", "replay", "snapshot"]
