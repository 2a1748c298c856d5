import pytest
from typer.testing import CliRunner

from fdp_cli.main import app


@pytest.fixture
def audit(folder):
    """Runs `fdp-audit audit` in this process."""
    return lambda *arguments, **env: CliRunner().invoke(app, ["audit", *map(str, arguments)], env=env)
