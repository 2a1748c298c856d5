"""The database's migrations."""

from pathlib import Path

from sqlalchemy import Connection

_FOLDER = Path(__file__).parent

# Read from the file names (`0001_subject.py`), so that checking a schema need not import Alembic.
REVISIONS = sorted(path.name.partition("_")[0] for path in _FOLDER.glob("versions/[0-9]*.py"))
HEAD = REVISIONS[-1]


def upgrade(connection: Connection) -> None:
    """Applies every missing revision, inside the caller's transaction."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    command.upgrade(config, "head")
