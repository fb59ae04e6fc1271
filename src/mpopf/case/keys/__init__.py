"""The sections of a study's keys. `case/study.py` puts them together."""
