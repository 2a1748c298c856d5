"""The `fdp-audit` command. Commands import what they need when they run, so `--help` answers at once."""

import sys
import traceback
from typing import Annotated

import typer

from fdp_cli import canaries, keys, operations
from fdp_cli.audit import ERROR_STATUS, audit
from fdp_cli.mechanism import mechanism

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (audit, mechanism, operations.serve, operations.worker, operations.migrate):
    app.command()(command)
app.add_typer(canaries.app, name="canaries")
app.add_typer(keys.app, name="keys")


def _print_version(asked: bool) -> None:
    if asked:
        from fdp_engine.internal import VERSION

        typer.echo(f"fdp-audit {VERSION}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Checks differential-privacy claims from a mechanism's outputs alone."""


def main() -> None:
    try:
        app(prog_name="fdp-audit")
    except Exception as error:
        from fdp_services.errors import SetupError

        if isinstance(error, SetupError):
            typer.echo(f"error: {error}", err=True)
        else:
            traceback.print_exc()
        sys.exit(ERROR_STATUS)
