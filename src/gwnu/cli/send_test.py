"""`gwnu send-test`, which sends a test notice directly to one sink."""

import time
from contextlib import closing
from typing import Annotated

import typer

from gwnu.cli.common import Config
from gwnu.model.errors import InputError, TransportError


def send_test(
    sink: Annotated[str, typer.Argument(help="The sink's name.")], config: Config = None
) -> None:
    """Send a notice that is marked as a test to one sink, ignoring the sink's filters."""
    from gwnu.io.notices.notice import write_notice
    from gwnu.service.logs import Redactor, quiet_librdkafka
    from gwnu.settings.loading import load_settings
    from gwnu.simulate.notice import connection_test_notice
    from gwnu.transport.factory import open_sink

    settings = load_settings(config)
    sinks = {configured.name: configured for configured in settings.sinks}
    if sink not in sinks:
        raise InputError(
            f"there is no sink {sink}; the settings have {', '.join(sinks) or 'none'}",
            code="sink-unknown",
        )
    quiet_librdkafka()
    notice = connection_test_notice(settings.reporter, time.time())
    try:
        with closing(open_sink(sinks[sink])) as opened:
            opened.send(write_notice(notice))
    except (InputError, TransportError) as error:
        raise type(error)(f"sink {sink}: {Redactor(settings)(error)}", code=error.code) from None
    typer.echo(f"Sink {sink} accepted the test notice {notice['id']}.", err=True)
