import pytest

from fdp_services.settings import ServiceSettings
from fdp_services.store.database import Database
from fdp_services.store.tables import metadata
from tests.backends import create_database


@pytest.fixture(scope="session", params=["sqlite", "postgres"])
def migrated(request, tmp_path_factory):
    url = create_database(request.getfixturevalue("postgres_url")) if request.param == "postgres" else None
    database = Database(ServiceSettings(data_dir=tmp_path_factory.mktemp("store"), database_url=url))
    database.migrate()
    yield database
    database.engine.dispose()


@pytest.fixture
def database(migrated):
    """An empty database built by the migrations, of each kind in turn."""
    with migrated.connect() as connection:
        for table in reversed(metadata.sorted_tables):
            connection.execute(table.delete())
    return migrated
