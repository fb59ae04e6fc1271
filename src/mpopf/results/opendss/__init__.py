"""Schedules in OpenDSS."""

from mpopf.results.opendss.export import export_files
from mpopf.results.opendss.power_flow import own_run, replay, snapshot

__all__ = ["export_files", "own_run", "replay", "snapshot"]
