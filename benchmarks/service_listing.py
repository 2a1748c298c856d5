"""A page of the list with 100,000 audits stored, against the same page with 1,000."""

from sqlalchemy import insert, select

from benchmarks.deployment import embedded, production
from benchmarks.measure import best_times, print_table
from fdp_services.contract.ids import new_id
from fdp_services.settings import ServiceSettings
from fdp_services.store import tables
from fdp_services.store.database import Database
from tests.jobs import finished, inline, submit

SMALL, LARGE = 1000, 100_000


def add_copies(database, numbers):
    """Copies a real audit's row, less the curves that lists never read.

    The oldest are the rare ones, so that a scan would have to read everything.
    """
    with database.connect() as connection:
        model = connection.execute(select(tables.audits).limit(1)).one()._asdict()
    model |= {"samples_stored": False, "curves": None}
    failed = {
        "status": "failed",
        "verdict": None,
        "result": None,
        "error_code": "worker_lost",
    }
    ids = []
    for start in range(0, len(numbers), 1000):
        rows, labels = [], []
        for number in numbers[start : start + 1000]:
            ids.append(new_id())
            rare = number < 60
            row = {"name": "rare" if rare else f"name-{number % 10}", "verdict": "no_violation"}
            row |= (
                {"verdict": "violation"} if rare else failed | {"error_message": ""} if number < 120 else {}
            )
            rows.append(model | row | {"id": ids[-1]})
            tags = ["team:common", f"commit:{number}", *["team:rare"] * rare]
            labels += [{"audit_id": ids[-1], "label": label} for label in tags]
        with database.transaction() as connection:
            connection.execute(insert(tables.audits), rows)
            connection.execute(insert(tables.labels), labels)
    if database.is_postgres:
        with database.connect() as connection:
            # What autovacuum does within a minute.
            connection.exec_driver_sql("ANALYZE")
    return ids


def measure(name, deployment):
    with deployment as site:
        client, settings = site.api.client, site.api.settings
        finished(client, submit(client, inline()))
        url = settings.get("database_url")
        database = Database(ServiceSettings(data_dir=settings["data_dir"], database_url=url))
        cursor = add_copies(database, range(SMALL))[200]
        queries = ["", f"cursor={cursor}", "status=failed", "verdict=violation", "name=rare"]
        queries += ["label=team:common", "label=team:rare", "label=team:common&label=team:rare"]
        queries += ["status=succeeded&name=rare", "label=team:common&verdict=violation"]
        queries += ["label=team:common&status=succeeded"]

        def page(query):
            assert len(client.get(f"/v1/audits?{query}").json()["items"]) == 50

        def times():
            return best_times(*(lambda query=query: page(query) for query in queries), repeats=10)

        small = times()
        add_copies(database, range(SMALL, LARGE))
        for query, before, after in zip(queries, small, times(), strict=True):
            yield name, query.replace(cursor, "…") or "none", 1000 * before, 1000 * after, after / before


def main():
    modes = {"SQLite": embedded(), "Postgres": production(1)}
    print_table(
        "GET /v1/audits, 50 items",
        ["Database", "Filter", f"{SMALL:,} stored, ms", f"{LARGE:,} stored, ms", "Ratio"],
        (row for mode in modes.items() for row in measure(*mode)),
    )


if __name__ == "__main__":
    main()
