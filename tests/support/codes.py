"""Checks on warnings and errors by their codes, so that no test depends on their wording."""

from contextlib import contextmanager

import pytest

from gwnu import InputError
from gwnu.model.codes import code_of


def codes(texts):
    """Return the code of each warning or problem."""
    return [code_of(text) for text in texts]


@contextmanager
def raises_code(code, *facts, kind=InputError):
    """Expect an error with this code, whose message names these facts: a file, line or value."""
    with pytest.raises(kind) as caught:
        yield caught
    assert caught.value.code == code, str(caught.value)
    for fact in facts:
        assert str(fact) in str(caught.value)
