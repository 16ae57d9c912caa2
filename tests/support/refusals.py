"""A check that a file or message is refused, for the right reason and on one line."""

from gwnu.io.messages import read_messages
from support.codes import raises_code
from support.messages import encoded


def assert_refused(data, code, *facts, read=read_messages):
    """Check that reading the data raises a one-line error with this code, naming these facts."""
    with raises_code(code, *facts) as caught:
        read(encoded(data))
    assert len(str(caught.value).splitlines()) == 1
