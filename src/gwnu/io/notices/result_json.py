"""Results as JSON."""

from pydantic import TypeAdapter

from gwnu.model.result import Result

_RESULT = TypeAdapter(Result)


def write_result(result: Result, indent: int | None = None) -> str:
    return _RESULT.dump_json(
        result, indent=indent, exclude=None if result.hosts else {"hosts"}
    ).decode()


def read_result(text: str) -> Result:
    return _RESULT.validate_json(text)
