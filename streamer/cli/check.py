"""`tcpa check`: say what is wrong with a broker, its topics or a log."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from streamer.cli.inputs import INPUT_FILE, files_by_kind
from streamer.cli.options import settings_options
from streamer.formats import FileOptions, file_options
from streamer.logs import one_line
from streamer.settings import Settings
from streamer.tools.check.findings import Finding, counted

if TYPE_CHECKING:
    from streamer.tools.check.sample import Sample


@click.command("check")
@click.argument("auctions", nargs=-1, type=INPUT_FILE)
@click.option("--goals", type=INPUT_FILE, multiple=True, help="File of goals.")
@click.option("--outcomes", type=INPUT_FILE, multiple=True, help="File of clicks and conversions.")
@click.option(
    "--sample",
    "size",
    type=click.IntRange(1),
    default=20_000,
    show_default=True,
    help="Records to read: the first of each file, or the newest of each topic.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each finding as a line of JSON.")
@settings_options("connection", "topics", "model", "format")
@file_options
def command(
    auctions: tuple[str, ...],
    goals: tuple[str, ...],
    outcomes: tuple[str, ...],
    size: int,
    as_json: bool,
    settings: Settings,
    file_options: FileOptions,
) -> None:
    """Say what is wrong with files, or with no file, with the broker and its topics.

    Give it the settings that the workers get. It creates, writes and commits nothing. The exit status is 1 if
    it finds an error; warnings alone leave it 0, unless --strict is given.

    Goals are read in full, up to a million. Past 500,000 candidates or outcomes, further records are only checked
    for rejection. A complete log in which the campaigns do win everything is reported as winners_only. With --json,
    a finding has level, code, what, remedy and example. How names were read goes to standard error.

    \b
      tcpa check auctions.csv --goals goals.csv
      tcpa check --broker 127.0.0.1:9092
    """
    from streamer.tools.check.coverage import check_coverage
    from streamer.tools.check.goals import check_goals
    from streamer.tools.check.notices import check_records
    from streamer.tools.check.portfolios import check_portfolios
    from streamer.tools.check.prices import check_prices
    from streamer.tools.check.revenue import check_revenue
    from streamer.tools.check.sample import Sample
    from streamer.tools.check.sources import sample_broker, sample_files

    files = files_by_kind(auctions, goals, outcomes)
    settings = settings if files else replace(settings, column=file_options.column)
    sample = Sample(settings, live=not files)
    findings = list(
        sample_files(sample, files, file_options, size) if files else sample_broker(sample, settings, size)
    )
    findings += [*sample.rejections.findings(sample.read), *check_records(sample)]
    findings += [*check_prices(sample), *check_coverage(sample), *check_goals(sample)]
    findings += [*check_portfolios(sample), *check_revenue(sample)]
    if file_options.strict:
        findings = [
            f._replace(level="error") if f.level == "warning" or f.code == "unused" else f for f in findings
        ]
    for note in (finding for finding in findings if finding.level == "note"):
        click.echo(one_line(note.what), err=True)
    findings = [finding for finding in findings if finding.level != "note"]
    findings.sort(key=lambda finding: finding.level != "error")
    for finding in findings:
        click.echo(json.dumps(finding._asdict()) if as_json else _text(finding))
    errors = sum(finding.level == "error" for finding in findings)
    click.echo(_summary(sample, errors, len(findings) - errors), err=as_json)
    if errors:
        raise SystemExit(1)


def _text(finding: Finding) -> str:
    level = click.style(finding.level, fg="red" if finding.level == "error" else "yellow", bold=True)
    example = f"  Example: {one_line(finding.example)}\n" if finding.example else ""
    return f"{level} [{finding.code}] {one_line(finding.what)}\n{example}  What to do: {one_line(finding.remedy)}\n"


def _summary(sample: "Sample", errors: int, warnings: int) -> str:
    read = ", ".join(
        f"{'a sample of ' if kind in sample.partial else ''}{counted(sample.read[kind], kind)}"
        for kind in sorted(sample.read)
    )
    verdict = f"{counted(errors, 'error')} and {counted(warnings, 'warning')}"
    return f"Read {read or 'nothing'}. Found {verdict if errors or warnings else 'nothing wrong'}."
