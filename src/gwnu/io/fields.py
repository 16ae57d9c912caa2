"""Field types that notices share, and pydantic's errors as one line."""

import re
import reprlib
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError

from gwnu.io.timestamps import from_iso
from gwnu.model.errors import InputError

GRACEDB_ID = re.compile(r"[MT]?S\d{6}[a-z]{1,4}")

_Model = TypeVar("_Model", bound=BaseModel)
_SUPEREVENT_ID = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = 60
_BRIEF.maxlevel = 1


def abbreviated(value: object) -> str:
    """A value from outside, short enough for a message and on one line."""
    return _BRIEF.repr(value)


def checked_superevent_id(text: str) -> str:
    """An id that is safe to put in a file name or a URL."""
    if not _SUPEREVENT_ID.fullmatch(text):
        raise InputError("not a superevent id like S230518h")
    return text


def is_mock(superevent_id: str) -> bool:
    return superevent_id.upper().startswith(("MS", "TS"))


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise InputError("not a number")
    return value


Time = Annotated[float, BeforeValidator(from_iso)]
SupereventId = Annotated[str, AfterValidator(checked_superevent_id)]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Rate = Annotated[Number, Field(ge=0)]
# Classes that were normalised in floating point can pass 1 in the last digit.
Probability = Annotated[Number, Field(ge=0, le=1 + 1e-6), AfterValidator(lambda p: min(p, 1.0))]


def validated(model: type[_Model], fields: object) -> _Model:
    """Build a model, or raise an InputError that names the first field at fault."""
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
    place = ".".join(map(str, fault["loc"]))
    if fault["type"] == "missing":
        raise InputError(f"{place} is missing")
    cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if fault["type"] == "model_type":
        cause = "should be an object"
    raise InputError(f"{place} is {abbreviated(fault['input'])}: {cause}" if place else cause)
