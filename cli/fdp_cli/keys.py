"""`fdp-audit keys`. It works on the database itself, so it needs the server's settings and no key."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdp_cli.operations import DataDir

if TYPE_CHECKING:
    from fdp_services.store.keys import KeyStore

app = typer.Typer(no_args_is_help=True, help="Manage API keys. Once there is one, every caller needs one.")


@app.command()
def create(
    project: Annotated[str, typer.Option(help="A key sees only its project's audits.")] = "default",
    name: Annotated[str, typer.Option(help="A note on who holds the key.")] = "",
    data_dir: DataDir = None,
) -> None:
    """Make a key and print it."""
    store = _store(data_dir, may_be_new=True)
    typer.echo(store.create(project, name))
    typer.echo(f"This key for the project {project!r} cannot be shown again.", err=True)
    typer.echo(f"It works on servers whose database is {store.database.name}.", err=True)


@app.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """List the keys by their ids."""
    records = _store(data_dir).records()
    width = max(len(project) for project in ("PROJECT", *(key.project for key in records)))
    typer.echo(f"{'ID':<12}  {'PROJECT':<{width}}  {'CREATED':<10}  {'STATE':<7}  NAME")
    for key in records:
        state = "revoked" if key.revoked else "active"
        typer.echo(f"{key.id}  {key.project:<{width}}  {key.created_at:%Y-%m-%d}  {state:<7}  {key.name}")


@app.command()
def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="As listed; a key reads fdp_ID_SECRET.")],
    data_dir: DataDir = None,
) -> None:
    """End a key, and the dashboard sessions that it opened."""
    from fdp_services.errors import SetupError

    if not _store(data_dir).revoke(key_id):
        raise SetupError("No key has that id. `fdp-audit keys list` shows them.")
    typer.echo(f"Revoked {key_id}.")


def _store(data_dir: Path | None, *, may_be_new: bool = False) -> "KeyStore":
    from fdp_services.errors import SetupError
    from fdp_services.settings import load_settings
    from fdp_services.store.database import Database
    from fdp_services.store.keys import KeyStore

    settings = load_settings(data_dir=data_dir)
    if not (may_be_new or settings.database_url or settings.sqlite_path.exists()):
        raise SetupError(
            f"There is no database at {settings.sqlite_path}. "
            "Give the server's --data-dir or FDP_DATABASE_URL."
        )
    database = Database(settings)
    database.require_current_schema()
    return KeyStore(database)
