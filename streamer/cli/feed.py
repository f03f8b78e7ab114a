"""`tcpa feed`: send files to the input topics."""

import click

from streamer.cli.inputs import INPUT_FILE, Inputs, files_by_kind
from streamer.cli.options import settings_options
from streamer.formats import FileOptions, file_options
from streamer.settings import Settings


@click.command("feed")
@click.argument("auctions", nargs=-1, type=INPUT_FILE)
@click.option("--goals", type=INPUT_FILE, multiple=True, help="File of goals.")
@click.option("--outcomes", type=INPUT_FILE, multiple=True, help="File of clicks and conversions.")
@settings_options("connection", "topics")
@click.option(
    "--currency", envvar="TCPA_CURRENCY", default="USD", show_default=True, help="Checked in goals."
)
@file_options
def command(
    auctions: tuple[str, ...],
    goals: tuple[str, ...],
    outcomes: tuple[str, ...],
    currency: str,
    settings: Settings,
    file_options: FileOptions,
) -> None:
    """Send files to the input topics, goals first.

    Files are read as `tcpa replay` reads them. Goals are checked here, since a bad one would replace a good one
    in the compacted topic. Auctions and outcomes are checked by the workers, in their --log-format.

    \b
      tcpa feed auctions.jsonl --goals goals.csv --broker 127.0.0.1:9092
    """
    from streamer.goal_records import key_of
    from streamer.kafka.sender import Sender
    from streamer.kafka.topics import Topics
    from tcpa_core.ingest.goals import read_goal

    files = files_by_kind(auctions, goals, outcomes)
    if not files:
        raise click.UsageError("give a file of auctions, or --goals or --outcomes")
    topics = {
        "auction": settings.auction_topic[0],
        "goal": settings.goal_topic,
        "outcome": settings.outcome_topic,
    }
    Topics(settings).ensure({topics[kind] for kind, _ in files})
    inputs, sender = Inputs(file_options), Sender(settings)
    sent = {kind: 0 for kind, _ in files}
    for kind, path in files:
        for chunk in inputs.chunks(path, kind):
            for line, message in zip(chunk.lines, chunk.messages, strict=True):
                try:
                    key = key_of(str(read_goal(message, currency).campaign_id)) if kind == "goal" else None
                except ValueError as error:
                    inputs.report(path, [(line, str(error))])
                else:
                    sender.send(topics[kind], message, key)
                    sent[kind] += 1
            sender.check()
        sender.flush()
    for kind, count in sent.items():
        click.echo(f"Sent {count:,} {kind}{'' if count == 1 else 's'} to {topics[kind]}.", err=True)
    inputs.finish()
