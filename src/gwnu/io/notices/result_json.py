"""Converts a `Result` to JSON and back."""

from pydantic import TypeAdapter

from gwnu.model.result import Result

_RESULT = TypeAdapter(Result)


def write_result(result: Result, indent: int | None = None) -> str:
    """Return a result as JSON. The `hosts` field is left out if it is None."""
    return _RESULT.dump_json(
        result, indent=indent, exclude=None if result.hosts else {"hosts"}
    ).decode()


def read_result(text: str) -> Result:
    """Parse the JSON that `write_result` produced."""
    return _RESULT.validate_json(text)
