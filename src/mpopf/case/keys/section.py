"""What every section of keys is made of."""

from datetime import date, datetime, time
from numbers import Integral, Real
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from mpopf.case.errors import nearest


def not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, Integral) and not isinstance(value, bool) else value


def _as_start(value: Any) -> Any:
    """Pydantic would take a number that is no valid hour for seconds since 1970."""
    try:
        hours = float(not_a_flag(value))
    except (TypeError, ValueError):
        return not_a_flag(value)
    if not 0 <= hours <= 1e6:
        raise ValueError("expected a date, or hours from 0 to 1,000,000")
    return hours


def _as_moment(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date | time) else not_a_flag(value)


Number = Annotated[float, BeforeValidator(not_a_flag)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Voltage = Annotated[Number, Field(ge=0, le=2)]
Count = Annotated[int, BeforeValidator(not_a_flag), Field(ge=1)]
Start = Annotated[NonNegative | datetime, BeforeValidator(_as_start)]
Loss = Annotated[Number, Field(ge=0, lt=1)]
Mode = Literal["follow", "hold", "schedule"]
Moment = Annotated[Number | str, BeforeValidator(_as_moment)]
Name = Annotated[str, BeforeValidator(_as_text)]
Phases = Annotated[str, Field(pattern="^(a|b|c|ab|ac|bc|abc)$")]
Label = Annotated[str, BeforeValidator(lambda one: str(one) if isinstance(one, Real) else one)]


def key(default: Any, description: str) -> Any:
    return Field(default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for name in given if isinstance(given, dict) else ():
            if name not in cls.model_fields:
                raise ValueError(f"unknown key '{name}'{nearest(str(name), cls.model_fields)}")
        return given
