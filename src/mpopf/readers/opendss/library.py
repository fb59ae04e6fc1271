"""Loads OpenDSS so that any thread can call it.

Its Pascal runtime keeps the address that the environment had when it was loaded, and reads it in
each new thread. glibc frees that array when a variable is added, and the read then crashes. So the
environment first moves to an array that is never freed.
"""

import ctypes
import sys
from importlib import import_module
from itertools import count


def _pin_environment() -> None:
    libc, entries = ctypes.CDLL(None), ctypes.POINTER(ctypes.c_void_p)
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    if not environ.value:
        return
    old = ctypes.cast(environ, entries)
    size = (1 + next(place for place in count() if not old[place])) * ctypes.sizeof(environ)
    libc.malloc.restype = ctypes.c_void_p
    if pinned := libc.malloc(size):
        ctypes.memmove(pinned, old, size)
        environ.value = pinned


if sys.platform == "linux" and "dss_python_backend" not in sys.modules:
    _pin_environment()
    import_module("dss_python_backend")  # before anything else can add a variable

opendssdirect = import_module("opendssdirect")
DSSException = opendssdirect.DSSException
