"""The commands that run the service."""

import os
import socket
import threading
from pathlib import Path
from typing import Annotated

import typer

from fdp_services.loading import loading

DataDir = Annotated[
    Path | None,
    typer.Option(help="Where the database and the samples live.", show_default=".fdp-audit or FDP_DATA_DIR"),
]
Workers = Annotated[
    int | None, typer.Option(help="Audits to run at once.", show_default="cores + 1 or FDP_WORKERS")
]


def serve(
    host: Annotated[str | None, typer.Option(show_default="127.0.0.1 or FDP_HOST")] = None,
    port: Annotated[
        int | None, typer.Option(help="0 picks a free one.", show_default="8000 or FDP_PORT")
    ] = None,
    data_dir: DataDir = None,
    workers: Workers = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Also start an example mechanism and audit it.")
    ] = False,
    processes: Annotated[
        int | None, typer.Option(help="API processes on the port.", show_default="1 or FDP_API_PROCESSES")
    ] = None,
) -> None:
    """Serve the API and the dashboard. With no FDP_BROKER_URL, run the audits too."""
    with loading():
        from fdp_api.server import serve as serve_api
        from fdp_services.logs import configure_logs
        from fdp_services.service import Service
        from fdp_services.settings import load_settings

    # The demo's verdicts should not be lost among log lines.
    level = "warning" if demo and not os.environ.get("FDP_LOG_LEVEL") else None
    settings = load_settings(
        host=host, port=port, data_dir=data_dir, workers=workers, api_processes=processes, log_level=level
    )
    configure_logs(settings)
    if settings.broker_url is None:
        from fdp_worker.pool import Pool

        service = Service(settings, lambda jobs: Pool(settings, jobs))
    else:
        from fdp_services.jobs.broker import BrokerQueue

        service = Service(settings, lambda _: BrokerQueue(settings))

    def announce(url: str) -> None:
        typer.echo(f"fdp-audit is serving at {url}")
        if demo:
            from fdp_cli.demo import run_demo

            threading.Thread(target=run_demo, args=(service, url), daemon=True).start()

    serve_api(service, announce)


def worker(
    workers: Workers = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only ask the broker whether a worker here can run jobs.")
    ] = False,
) -> None:
    """Run audits for the API that shares FDP_DATABASE_URL, FDP_BROKER_URL and FDP_STORAGE_URL."""
    with loading():
        from fdp_services.jobs.broker import Roster
        from fdp_services.logs import configure_logs
        from fdp_services.settings import load_settings

    settings = load_settings(workers=workers)
    configure_logs(settings)
    if check:
        Roster(settings).require_worker_on(socket.gethostname())
        return

    from fdp_worker.celery_worker import run_worker

    raise typer.Exit(run_worker(settings))


def migrate(data_dir: DataDir = None) -> None:
    """Bring the database's schema up to date."""
    from fdp_services.settings import load_settings
    from fdp_services.store.database import Database

    database = Database(load_settings(data_dir=data_dir))
    changed = database.migrate()
    typer.echo(f"The schema is {'now' if changed else 'already'} at revision {database.revision()}.")
