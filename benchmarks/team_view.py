"""The list of mechanisms and the home page, against a page of the plain list of audits.

The server holds 100,000 audits of 1,000 mechanisms. One mechanism in twenty is failing, half of those for
its whole history. A team's label is on all audits of half the mechanisms, and on none of the others.

A server remembers each mechanism's state until one of its audits changes. "Ratio" is measured just after
an audit was recorded. "At first view" nothing is remembered, as after a restart or with a new label filter.
"""

import json
import secrets
import time

from sqlalchemy import insert, select, update

from benchmarks.deployment import embedded, production
from benchmarks.measure import print_table
from fdp_services.contract.ids import new_id
from fdp_services.settings import ServiceSettings
from fdp_services.store import tables
from fdp_services.store.database import Database
from fdp_services.store.mechanisms import note_added
from tests.jobs import finished, inline, submit
from tests.recorded import record

MECHANISMS, HISTORY = 1000, 100
REPEATS = 8
FILTERS = [
    "",
    "q=ism-01",
    "label=branch:main",
    "label=team:a",
    "label=commit:50",
    "label=team:a&label=branch:main",
]


def fill(database):
    """Copies a real audit's row, less the curves that lists never read."""
    with database.connect() as connection:
        model = connection.execute(select(tables.audits).limit(1)).one()._asdict()
    request = json.loads(model["request"])
    for step in range(HISTORY):
        rows, labels = [], []
        for number in range(MECHANISMS):
            name, audit_id = f"mechanism-{number:04}", new_id()
            failing = number % 40 == 0 or (number % 20 == 0 and step >= HISTORY - 5)
            tags = {"team": "ab"[number // 7 % 2], "commit": str(step)}
            tags["branch"] = "main" if step % 3 == 0 else f"pr-{step}"
            row = {"id": audit_id, "name": name, "verdict": "violation" if failing else "no_violation"}
            row |= {"request": json.dumps(request | {"name": name, "labels": tags})}
            rows.append(model | row | {"samples_stored": False, "curves": None})
            shared = {"audit_id": audit_id, "project": model["project"], "name": name}
            texts = map(":".join, tags.items())
            labels += [shared | {"label": text, "digest": tables.label_digest(text)} for text in texts]
        with database.transaction() as connection:
            connection.execute(insert(tables.audits), rows)
            connection.execute(insert(tables.labels), labels)
            for row in rows if step == 0 else ():
                note_added(connection, row["project"], row["name"])
    if database.is_postgres:
        with database.connect() as connection:
            # What autovacuum does within a minute.
            connection.exec_driver_sql("SET statement_timeout = 0")
            connection.exec_driver_sql("VACUUM ANALYZE")


def seconds(client, path):
    start = time.perf_counter()
    reply = client.get(path)
    took = time.perf_counter() - start
    assert reply.text.count("mechanism-0") >= 25, path
    return took


def compare(client, database, plain, path):
    """The pages take turns, so that a busy spell hits them alike."""
    usual, first, baseline = [], [], []
    for _ in range(REPEATS):
        with database.connect() as connection:
            connection.execute(update(tables.mechanisms).values(version=secrets.randbits(62)))
        first.append(seconds(client, path))
        record(client, "no_violation", name="mechanism-0101", labels={"branch": "main", "team": "a"})
        usual.append(seconds(client, path))
        baseline.append(seconds(client, plain))
    return 1000 * min(baseline), min(usual) / min(baseline), min(first) / min(baseline)


def measure(name, deployment):
    with deployment as site:
        client, settings = site.api.client, site.api.settings
        finished(client, submit(client, inline()))
        url = settings.get("database_url")
        database = Database(ServiceSettings(data_dir=settings["data_dir"], database_url=url))
        fill(database)
        for plain, team in (("/v1/audits", "/v1/mechanisms"), ("/audits", "/")):
            for query in FILTERS:
                path = f"{team}?{query}".rstrip("?")
                yield name, path, plain, *compare(client, database, plain, path)


def main():
    modes = {"SQLite": embedded(), "Postgres": production(1)}
    print_table(
        f"{MECHANISMS:,} mechanisms and {MECHANISMS * HISTORY:,} audits",
        ["Database", "Page", "Plain list", "Its ms", "Ratio", "Ratio at first view"],
        (row for mode in modes.items() for row in measure(*mode)),
    )


if __name__ == "__main__":
    main()
