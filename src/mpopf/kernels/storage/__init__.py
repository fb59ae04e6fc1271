"""The storage model along time, for one device at a time."""
