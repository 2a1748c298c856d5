from sqlalchemy import select

from fdp_services.store import tables
from fdp_services.store.keys import KeyStore


def test_keys_are_stored_hashed_and_revocation_ends_their_sessions(database):
    keys = KeyStore(database)
    assert not keys.required()
    key, other = keys.create("team", "ci"), keys.create("rivals")
    token, expired = keys.open_session(key, 60), keys.open_session(key, -1)
    everything = [key, other, token, expired, "fdp_guess"]
    assert keys.projects_of_keys(everything) == {key: "team", other: "rivals"}
    assert keys.projects_of_sessions(everything) == {token: "team"}
    assert keys.open_session(token, 60) is None
    with database.connect() as connection:
        stored = str(
            [connection.execute(select(table)).all() for table in (tables.api_keys, tables.sessions)]
        )
    assert key[-32:] not in stored
    assert token not in stored

    assert keys.revoke(key.split("_")[1])
    assert keys.projects_of_keys(everything) == {other: "rivals"}
    assert keys.projects_of_sessions(everything) == {}
    assert keys.open_session(key, 60) is None
    assert KeyStore(database).required()
