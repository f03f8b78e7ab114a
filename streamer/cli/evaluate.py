"""`tcpa evaluate`: the paper's experiments, and the closed loop."""

import functools
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import click

from streamer.errors import UserError
from streamer.formats import FileOptions, file_options

_MAX_MULTIPLES = 20


def _option(flag: str, kind: Any, default: Any, text: str, **more: Any) -> Callable[[Any], Any]:
    more.setdefault("envvar", "TCPA_EVALUATE_" + flag.removeprefix("--").replace("-", "_").upper())
    return click.option(flag, type=kind, default=default, show_default=True, help=text, **more)


@click.command("evaluate")
@click.argument("auctions", nargs=-1, type=click.Path(exists=True, dir_okay=False, allow_dash=True))
@_option("--output", click.Path(path_type=Path), "tcpa-evaluation", "Folder for the tables and plots.")
@_option("--bid-multiples", str, "0.5,0.7,1,1.4,2", "Bids to score, as multiples of the logged bid.")
@_option("--train-share", float, 0.5, "Share of the auctions, the earliest, to learn from.")
@_option("--campaigns", click.IntRange(1), 100, "How many of the largest campaigns to score.")
@_option("--max-auctions", click.IntRange(1), 500_000, "Read no further; each takes about 4 kB of memory.")
@_option("--half-life", str, None, "Of the estimators.  [default: none on a log, 24h in a closed loop]")
@_option("--currency", str, "USD", "The log's currency.", envvar="TCPA_CURRENCY")
@_option("--ab-test", bool, False, "Run the A/B test in the simulator.", is_flag=True)
@_option("--closed-loop", bool, False, "Run every closed-loop scenario in the simulator.", is_flag=True)
@_option(
    "--scenario", str, (), "Run this closed-loop scenario, such as pcvr-high; repeatable.", multiple=True
)
@_option("--runs", click.IntRange(1, 1000), 3, "Runs of each scenario, each with the next seed.")
@_option("--seed", click.IntRange(0), 0, "Seed of the simulated market.")
@file_options
def command(
    auctions: tuple[str, ...],
    output: Path,
    bid_multiples: str,
    train_share: float,
    campaigns: int,
    max_auctions: int,
    half_life: str | None,
    currency: str,
    ab_test: bool,
    closed_loop: bool,
    scenario: tuple[str, ...],
    runs: int,
    seed: int,
    file_options: FileOptions,
) -> None:
    """Score the estimators and the paper's baselines.

    They learn from the earlier auctions of a log, and forecast CPA, win rate and cost in the later ones.
    Rejected lines go to standard error, and make the exit status 1. Needs the extra tcpa[evaluate].

    \b
      tcpa evaluate auctions.jsonl      # your log
      tcpa evaluate                     # a simulated log, and the A/B test
      tcpa evaluate --closed-loop       # bidders follow tcpa through shocks, delays and outages
    """
    from streamer.evaluation import experiments, sources
    from tcpa_core import Engine

    experiments.require_extra()
    multiples = _multiples(bid_multiples)
    if not 0 < train_share < 1:
        raise UserError(f"--train-share is {train_share}; it must be between 0 and 1")
    new_engine = functools.partial(Engine, half_life) if half_life else Engine
    try:
        new_engine()
        output.mkdir(parents=True, exist_ok=True)
    except ValueError as error:
        raise UserError(f"--half-life: {error}") from None
    except OSError as error:
        raise UserError(f"cannot make the folder {output}: {error.strerror}") from None
    rejected = 0

    def reject(path: str, line: int, cause: str) -> None:
        nonlocal rejected
        rejected += 1
        _say(f"{path}:{line}: {cause}")

    def show(report: experiments.Report) -> None:
        click.echo(report.markdown())
        _say("Wrote " + ", ".join(map(str, report.write(output))))

    by_default = not (auctions or ab_test or closed_loop or scenario)
    if auctions or by_default:
        _say("Reading the log" if auctions else "Simulating a log")
        stream = (
            sources.logged_auctions(auctions, file_options, currency, reject)
            if auctions
            else sources.simulated_auctions(seed)
        )
        log = list(islice(stream, max_auctions))
        if next(stream, None):
            _say(f"Only the first {max_auctions:,} auctions are used; --max-auctions raises that.")
        _say(f"Scoring forecasts on {len(log):,} auctions")
        report = experiments.forecasts(
            log,
            "given log" if auctions else "simulated",
            half_life=half_life or "none",
            currency=currency,
            train_share=train_share,
            max_campaigns=campaigns,
            multiples=multiples,
        )
        show(report)
    if ab_test or by_default:
        _say("Running the A/B test")
        show(experiments.ab(new_engine, seed))
    if closed_loop or scenario:
        show(experiments.closed_loops(scenario, range(seed, seed + runs), new_engine, _say))
    if rejected:
        _say(f"Rejected lines, left out of the results: {rejected:,}")
        raise click.exceptions.Exit(1)


def _say(text: str) -> None:
    click.echo("".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text), err=True)


def _multiples(text: str) -> list[float]:
    try:
        multiples = [float(part) for part in text.split(",")]
    except ValueError:
        multiples = []
    if not 0 < len(multiples) <= _MAX_MULTIPLES or not all(0.001 <= m <= 1000 for m in multiples):
        expected = f"up to {_MAX_MULTIPLES} numbers from 0.001 to 1000, such as 0.5,1,2"
        raise UserError(f"--bid-multiples is {text!r}; expected {expected}")
    return multiples
