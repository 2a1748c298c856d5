"""`fdp-audit audit`: its flags. The work is imported when it runs, so that `--help` answers at once."""

import traceback
from pathlib import Path
from typing import Annotated, Any

import typer

ERROR_STATUS = 2
INTERRUPTED_STATUS = 130


def _flags(panel: str) -> Any:
    def flag(metavar: str | None, text: str, *names: str, **settings: Any) -> Any:
        return typer.Option(
            *names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False, **settings
        )

    return flag


_audit, _mechanism, _server, _output = map(
    _flags, ("The audit", "A live mechanism, in place of files", "On a server", "Output")
)
Text = str | None
Texts = list[str] | None
File = Path | None


def audit(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILES",
            help="Two files, of outputs on D and on its neighbour D′, or one that holds both.",
            show_default=False,
        ),
    ] = None,
    claim: Annotated[
        Text, _audit("CLAIM", "gdp:mu=0.5, dp:epsilon=1,delta=1e-6, JSON or @FILE. With none, only estimate.")
    ] = None,
    config: Annotated[File, _audit("FILE", "Run every audit in a TOML file, under one γ.")] = None,
    only: Annotated[Texts, _audit("NAME", "With --config, run just this audit. Repeatable.")] = None,
    gamma: Annotated[float | None, _audit("P", "The most often a true claim fails. Default 0.05.")] = None,
    method: Annotated[
        Text,
        _audit("NAME", "exact, sequential or baybox. Default exact; for a one-run function, sequential."),
    ] = None,
    seed: Annotated[int | None, _audit("N", "The same samples and seed give the same result.")] = None,
    options: Annotated[Text, _audit("K=V,...", "Such as delta=1e-6,float_bits=true.")] = None,
    columns: Annotated[Text, _audit("K=V,...", "How to read the files, such as d=old,d_prime=new.")] = None,
    name: Annotated[Text, _audit("TEXT", "Audits that share a name form a history.")] = None,
    label: Annotated[Texts, _audit("KEY:VALUE", "A label to filter by. Repeatable.")] = None,
    url: Annotated[Text, _mechanism("URL", "Call the mechanism at this address.", "--url")] = None,
    function: Annotated[Text, _mechanism("MODULE:NAME", "Call this Python function on each dataset.")] = None,
    pair: Annotated[
        Texts,
        _mechanism("K=V,...", "Two datasets: d=[0,0],d_prime=[1,0] or d=@a.csv,d_prime=@b.csv. Repeatable."),
    ] = None,
    neighbours: Annotated[
        Text, _mechanism("K=V,...", "Search for datasets: relation=add_remove_record,base=people.csv.")
    ] = None,
    samples: Annotated[int | None, _mechanism("N", "Runs per side. Default 100,000.")] = None,
    params: Annotated[Text, _mechanism("K=V,...", "Passed to the mechanism in each call.")] = None,
    seconds: Annotated[
        float | None, _mechanism("S", "A function's budget of time. Default 60, unless --samples is given.")
    ] = None,
    n_jobs: Annotated[
        int | None, _mechanism("N", "Processes that run a function. -1 takes every core.")
    ] = None,
    batched: Annotated[
        bool | None,
        _mechanism(None, "Whether the function is f(dataset, n) and returns n outputs. Usually recognised."),
    ] = None,
    table: Annotated[
        Text, _mechanism("TYPE", "What a function gets for a file: pandas, polars, numpy or records.")
    ] = None,
    header: Annotated[Texts, _mechanism("'NAME: VALUE'", "Sent to the URL. Repeatable.")] = None,
    calls: Annotated[
        Text, _mechanism("K=V,...", "How to call the URL: protocol=single,output_pointer=/n,concurrency=8.")
    ] = None,
    server: Annotated[
        Text,
        _server(
            "URL", "Audit there. A function runs here, and its result is recorded there.", envvar="FDP_SERVER"
        ),
    ] = None,
    key: Annotated[Text, _server("KEY", "The API key.", "--key", envvar="FDP_API_KEY")] = None,
    patience: Annotated[float, _server("SECONDS", "How long an outage to ride out. Default 60.", min=0)] = 60,
    as_json: Annotated[bool, _output(None, "Print the result as JSON.", "--json")] = False,
    quiet: Annotated[bool, _output(None, "Show no progress.", "--quiet")] = False,
    plot: Annotated[File, _output("FILE", "Write the plot, as .svg or .png.")] = None,
    html: Annotated[File, _output("FILE", "Write the one-file report.")] = None,
    markdown: Annotated[File, _output("FILE", "Write a pull-request comment.")] = None,
    junit: Annotated[File, _output("FILE", "Write JUnit XML.")] = None,
    csv: Annotated[File, _output("FILE", "Write the curves.")] = None,
) -> None:
    """Audit a privacy claim against files of outputs, a URL or a Python function.

    Exit status: 0 no violation, 1 violation, 2 error, 3 inconclusive.
    """
    flags = {
        "files": files or None,
        "claim": claim,
        "gamma": gamma,
        "method": method,
        "seed": seed,
        "options": options,
        "columns": columns,
        "name": name,
        "labels": label or None,
        "url": url,
        "function": function,
        "pairs": pair or None,
        "neighbours": neighbours,
        "samples": samples,
        "params": params,
        "seconds": seconds,
        "n_jobs": n_jobs,
        "batched": batched,
        "table": table,
        "only": only or None,
        "headers": header or None,
        "calls": calls,
    }
    try:
        from fdp_cli.audit_output import Destinations
        from fdp_cli.audit_run import Remote, run_command

        status = run_command(
            {flag: value for flag, value in flags.items() if value is not None},
            config,
            Remote(server, key, patience) if server else None,
            Destinations(plot=plot, html=html, csv=csv, markdown=markdown, junit=junit),
            as_json=as_json,
            quiet=quiet,
        )
    except KeyboardInterrupt:
        typer.echo("Interrupted: there is no verdict.", err=True)
        status = INTERRUPTED_STATUS
    except BrokenPipeError:
        status = ERROR_STATUS
    except BaseException:
        # Python and click both end a crash with status 1, which here means a violation.
        traceback.print_exc()
        status = ERROR_STATUS
    raise typer.Exit(status)
