"""`fdp-audit canaries`: its flags. The work is imported when it runs, so that `--help` answers at once."""

import signal
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from fdp_cli.audit import ERROR_STATUS, INTERRUPTED_STATUS

app = typer.Typer(no_args_is_help=True, help="Audit a model from one training run.")


def _flag(panel: str, metavar: str | None, text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, **settings
    )


_TERMS, _SERVER, _OUTPUT = "Fixed before training", "On a server", "Output"
Claim = Annotated[str | None, _flag(_TERMS, "CLAIM", "gdp:mu=0.5, dp:epsilon=1,delta=1e-6, JSON or @FILE.")]
Gamma = Annotated[float | None, _flag(_TERMS, "P", "The most often a true claim fails. Default 0.05.")]
Higher = Annotated[
    str | None, _flag(_TERMS, "WHICH", "Who scores higher: included (the default), or excluded for a loss.")
]
Adjacency = Annotated[
    str | None, _flag(_TERMS, "KIND", "What a coin decides: add_remove (the default) or replace.")
]
Options = Annotated[str | None, _flag(_TERMS, "K=V", "delta=1e-6 sets the δ at which ε is stated.")]
Name = Annotated[str | None, _flag(_OUTPUT, "TEXT", "Audits that share a name form a history.")]
Labels = Annotated[list[str] | None, _flag(_OUTPUT, "KEY:VALUE", "A label to filter by. Repeatable.")]
Server = Annotated[str | None, _flag(_SERVER, "URL", "Work there, not in this process.", envvar="FDP_SERVER")]
Key = Annotated[str | None, _flag(_SERVER, "KEY", "The API key.", "--key", envvar="FDP_API_KEY")]
Patience = Annotated[float, _flag(_SERVER, "SECONDS", "How long an outage to ride out. Default 60.", min=0)]
AsJson = Annotated[bool, _flag(_OUTPUT, None, "Print JSON.", "--json")]
Quiet = Annotated[bool, _flag(_OUTPUT, None, "Show no progress.", "--quiet")]


@app.command()
def plan(
    canaries: Annotated[
        str,
        typer.Argument(
            metavar="COUNT|FILE", help="The number of canaries, or a file of their ids: one a line, or JSON."
        ),
    ],
    claim: Claim = None,
    gamma: Gamma = None,
    higher: Higher = None,
    adjacency: Adjacency = None,
    options: Options = None,
    output: Annotated[
        Path, _flag(_OUTPUT, "FILE", "Where to save the plan. Default canary-plan.json.", "--output", "-o")
    ] = Path("canary-plan.json"),
    name: Name = None,
    label: Labels = None,
    server: Server = None,
    key: Key = None,
    patience: Patience = 60,
    as_json: AsJson = False,
    quiet: Quiet = False,
) -> None:
    """Before training: draw a fair coin for each canary, and save the ids to train on."""
    with _exit_statuses():
        from fdp_cli.audit_output import Screen
        from fdp_cli.canary_run import connected, parsed_flags, run_plan

        screen = Screen(as_json=as_json, quiet=quiet)
        with connected(screen, server, key, patience) as client:
            flags = parsed_flags(
                claim, options, label, gamma=gamma, higher=higher, adjacency=adjacency, name=name
            )
            run_plan(canaries, flags, output, client, screen, as_json=as_json)


@app.command()
def audit(
    scores: Annotated[
        Path,
        typer.Argument(help="Every canary's score, with a column of ids or of coins.", show_default=False),
    ],
    plan: Annotated[
        str | None,
        typer.Option(metavar="FILE|ID", help="The plan's file, or its id. Unset, SCORES holds the coins."),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="K=V,...", help="Such as id=image,score=loss,included=member.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Without a plan: how ties are ranked.")
    ] = None,
    claim: Claim = None,
    gamma: Gamma = None,
    higher: Higher = None,
    adjacency: Adjacency = None,
    options: Options = None,
    name: Name = None,
    label: Labels = None,
    server: Server = None,
    key: Key = None,
    patience: Patience = 60,
    as_json: AsJson = False,
    quiet: Quiet = False,
    plot: Annotated[Path | None, _flag(_OUTPUT, "FILE", "Write the plot, as .svg or .png.")] = None,
    html: Annotated[Path | None, _flag(_OUTPUT, "FILE", "Write the one-file report.")] = None,
    markdown: Annotated[Path | None, _flag(_OUTPUT, "FILE", "Write a pull-request comment.")] = None,
    junit: Annotated[Path | None, _flag(_OUTPUT, "FILE", "Write JUnit XML.")] = None,
    csv: Annotated[Path | None, _flag(_OUTPUT, "FILE", "Write the plot's numbers.")] = None,
) -> None:
    """After training: audit the canaries' scores. A plan accepts them once.

    Exit status: 0 no violation, 1 violation, 2 error, 3 inconclusive.
    """
    with _exit_statuses():
        from fdp_cli.audit_output import Destinations, Screen
        from fdp_cli.canary_run import connected, parsed_flags, run_audit

        screen = Screen(as_json=as_json, quiet=quiet)
        destinations = Destinations(plot=plot, html=html, csv=csv, markdown=markdown, junit=junit)
        with connected(screen, server, key, patience) as client:
            flags = parsed_flags(
                claim, options, label, gamma=gamma, higher=higher, adjacency=adjacency, name=name, seed=seed
            )
            raise typer.Exit(run_audit(scores, plan, columns, flags, client, screen, destinations))


@contextmanager
def _exit_statuses() -> Iterator[None]:
    """Python and click both end a crash with status 1, which here means a violation."""
    # A CI runner cancels a job with SIGTERM.
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except typer.Exit:
        raise
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(INTERRUPTED_STATUS) from None
    except BaseException as error:
        if not isinstance(error, BrokenPipeError):
            traceback.print_exc()
        raise typer.Exit(ERROR_STATUS) from None
    finally:
        signal.signal(signal.SIGTERM, handler)
