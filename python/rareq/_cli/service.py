"""The commands that start a server or talk to one."""

from rareq._cli.common import Commands


def add_commands(subparsers: Commands) -> None:
    """Each command sets `handler`, a function from the arguments to an exit code."""
