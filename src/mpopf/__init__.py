"""Multi-period optimal power flow for batteries and PV inverters on distribution feeders."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mpopf.api import load, solve
    from mpopf.case.errors import InputError
    from mpopf.case.study import Study
    from mpopf.prepared import PreparedStudy, prepare
    from mpopf.results.result import Result

__all__ = ["InputError", "PreparedStudy", "Result", "Study", "load", "prepare", "solve"]
__version__ = "0.3.0"
_HOMES = {
    "InputError": "case.errors",
    "Result": "results.result",
    "Study": "case.study",
    "load": "api",
    "prepare": "prepared",
    "PreparedStudy": "prepared",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    """Imports wait until a name is used, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mpopf' has no attribute '{name}'")
    return getattr(import_module(f"mpopf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
