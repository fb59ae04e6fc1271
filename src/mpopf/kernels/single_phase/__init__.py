"""The branch-flow equations of a single-phase feeder."""
