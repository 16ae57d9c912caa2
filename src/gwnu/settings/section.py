"""The base class of every table in the configuration file."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """The base of every table in the configuration file. It is frozen and refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        hide_input_in_errors=True,
        validate_default=True,
        defer_build=True,  # otherwise pydantic rebuilds a section for each one that contains it
    )
