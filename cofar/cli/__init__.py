"""The `cofar` command."""

import sys
from importlib import metadata
from typing import Annotated

import typer

from ..client import ServiceError
from . import estimating, feeding, files, servers
from .terminal import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    servers.serve,
    servers.demo,
    servers.api,
    servers.worker,
    servers.owner,
    estimating.estimate,
    feeding.feed,
    files.simulate,
    files.inspect,
    files.report,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(metadata.version("cofar"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Estimate a radar's clutter channel impulse response."""


def main() -> None:
    try:
        app(prog_name="cofar")
    except (ValueError, OSError, ServiceError, MemoryError) as error:
        print(f"error: {printable(str(error) or type(error).__name__)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, ValueError) else 1)
