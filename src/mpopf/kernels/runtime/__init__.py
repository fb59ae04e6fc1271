"""Compiling, caching, vector lanes, records and threads.

Only this package uses Numba's internals, which is why pyproject.toml caps Numba's version.
"""
