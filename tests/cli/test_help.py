"""Every command prints its help. Some combinations of typer and click versions break this."""

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from gwnu.cli import app


def command_lines(command, arguments=()):
    """Yield the arguments that select this command, and each of its subcommands."""
    yield arguments
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_lines(subcommand, (*arguments, name))


COMMANDS = list(command_lines(get_command(app)))


def test_commands_are_found_at_every_depth():
    assert {(), ("score",), ("store",), ("store", "sent")} <= set(COMMANDS)


@pytest.mark.parametrize(
    "arguments", COMMANDS, ids=lambda arguments: " ".join(("gwnu", *arguments))
)
def test_every_command_prints_its_help(arguments):
    done = CliRunner().invoke(app, [*arguments, "--help"], prog_name="gwnu", catch_exceptions=False)
    assert done.exit_code == 0
    assert done.output.startswith(" ".join(("Usage: gwnu", *arguments)))
    assert "--help" in done.output


def test_a_missing_argument_is_a_usage_error():
    done = CliRunner().invoke(app, ["store", "show"], catch_exceptions=False)
    assert done.exit_code == 2
    assert "Missing argument" in done.output
