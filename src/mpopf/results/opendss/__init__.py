"""Schedules in OpenDSS."""

from mpopf.results.opendss.export import export_files
from mpopf.results.opendss.follow import follow
from mpopf.results.opendss.own_run import own_run
from mpopf.results.opendss.power_flow import replay, snapshot

__all__ = ["export_files", "follow", "own_run", "replay", "snapshot"]
