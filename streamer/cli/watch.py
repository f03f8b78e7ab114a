"""`tcpa watch`: print the recommendations, or the dead letters, as they arrive."""

import json
import math
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click
import msgspec

from streamer.cli.options import Duration, settings_options
from streamer.logs import one_line
from streamer.settings import Settings
from streamer.tools.display import stream_header, stream_line
from tcpa_core.recommendation import Recommendation
from tcpa_core.times import LAST_TIME, format_time

if TYPE_CHECKING:
    from confluent_kafka import Message

    from streamer.kafka.follow import Follower

Event = dict[str, Any]
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_SHOWN_CHARACTERS = 200


@click.command("watch")
@click.option("--campaign", "campaigns", metavar="ID", multiple=True, help="Only this one; may be repeated.")
@click.option("--latest", is_flag=True, help="Of what the topic holds, only each campaign's newest.")
@click.option("--dead-letters", is_flag=True, help="Show the rejected records and their causes instead.")
@click.option("--follow/--no-follow", default=True, help="Wait for more after what the topic holds.")
@click.option("--seconds", type=Duration(), help="Stop following after this long.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines on a terminal too.")
@settings_options("connection", "topics")
def command(
    campaigns: tuple[str, ...],
    latest: bool,
    dead_letters: bool,
    follow: bool,
    seconds: float | None,
    as_json: bool,
    settings: Settings,
) -> None:
    """Print the recommendations that the topic holds, then new ones as they come.

    On a terminal the output is aligned lines, and otherwise JSON Lines. Ctrl-C ends it.

    An outage is reported on standard error, and the command keeps trying. If --seconds ends during one, the exit
    status is 1. A dead letter's line has time, topic, partition, offset, code, reason, key and value.

    \b
      tcpa watch --campaign shoes
      tcpa watch --latest --no-follow > bids.jsonl
      tcpa watch --dead-letters
    """
    from streamer.kafka.follow import Follower

    if latest and dead_letters:
        raise click.UsageError("--latest is for recommendations, not for --dead-letters")
    read, line = (
        (_dead_letter, _dead_letter_line) if dead_letters else (_recommendation, _recommendation_line)
    )
    aligned, wanted = sys.stdout.isatty() and not as_json, set(campaigns)

    def events(batches: Iterator[list["Message"]]) -> Iterator[Event]:
        found = (read(record) for records in batches for record in records)
        return (event for event in found if event and (not wanted or wanted & _campaigns_in(event)))

    def show(chosen: Iterator[Event]) -> None:
        for event in chosen:
            click.echo(line(event) if aligned else json.dumps(event, separators=(",", ":")))

    topic = settings.dead_letter_topic if dead_letters else settings.recommendation_topic
    try:
        with closing(Follower(settings, topic)) as follower:
            deadline = time.monotonic() + (math.inf if seconds is None else seconds)
            if aligned:
                click.echo(
                    f"{'time':<20}  {'code':<14}  record and cause" if dead_letters else stream_header()
                )
            held = events(follower.backlog())
            show(_newest(held) if latest else held)
            if follow:
                show(events(_news(follower, deadline)))
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _news(follower: "Follower", deadline: float) -> Iterator[list["Message"]]:
    told = None
    while time.monotonic() < deadline:
        yield follower.poll()
        if follower.trouble != told:
            told = follower.trouble
            click.echo(one_line(f"Still trying: {told}") if told else "Following again.", err=True)
    if told:
        raise click.ClickException(one_line(told))


def _newest(events: Iterator[Event]) -> Iterator[Event]:
    newest: dict[str, Event] = {}
    for event in events:
        if event["sequence"] > newest.setdefault(event["campaign_id"], event)["sequence"]:
            newest[event["campaign_id"]] = event
    return (newest[campaign_id] for campaign_id in sorted(newest))


def _recommendation(record: "Message") -> Event | None:
    """The message as it was written, with any fields and statuses that this version does not know."""
    if (value := record.value()) is None:
        return None
    match _loaded(value):
        case {"campaign_id": str(), "sequence": int()} as event:
            return dict(event)
    place = f"offset {record.offset()} of {record.topic()} partition {record.partition()}"
    click.echo(f"Skipped {place}, which is no recommendation.", err=True)
    return None


def _recommendation_line(event: Event) -> str:
    try:
        return one_line(stream_line(msgspec.convert(event, Recommendation)))
    except msgspec.ValidationError:
        return json.dumps(
            {name: event.get(name) for name in ("time", "campaign_id", "status", "bid", "bid_unit")}
        )


def _dead_letter(record: "Message") -> Event:
    # The last header of a name is the worker's; earlier ones came with the record.
    headers = {name: _text(value) for name, value in dict(record.headers() or ()).items()}

    def number(name: str) -> int | None:
        text = headers.get(name) or ""
        return int(text) if text.isdecimal() and len(text) < 20 else None

    return {
        "time": format_time(min(max(record.timestamp()[1] // 1000, 0), LAST_TIME)),
        "topic": headers.get("topic"),
        "partition": number("partition"),
        "offset": number("offset"),
        "code": headers.get("code"),
        "reason": headers.get("reason"),
        "key": _text(record.key()),
        "value": _text(record.value()),
    }


def _dead_letter_line(event: Event) -> str:
    place, value = f"{event['topic']}[{event['partition']}]@{event['offset']}", event["value"] or ""
    lines = [f"{event['time']}  {event['code'] or '-':<14}  {place}: {event['reason']}"]
    if value:
        lines.append(f"    {value[:_SHOWN_CHARACTERS]}{'...' if len(value) > _SHOWN_CHARACTERS else ''}")
    return "\n".join(map(one_line, lines))


def _campaigns_in(event: Event) -> set[str]:
    """A recommendation's campaign, or those that a dead letter's key and JSON name."""
    if "campaign_id" in event:
        return {event["campaign_id"]}
    message = _loaded(event["value"] or "")
    ads = message.get("candidates") if isinstance(message, dict) else None
    parts = [message, *(ads if isinstance(ads, list) else ())]
    names = [event["key"], *(part.get("campaign_id") for part in parts if isinstance(part, dict))]
    return {str(name) for name in names if name is not None}


def _loaded(value: bytes | str) -> Any:
    try:
        return msgspec.json.decode(value)
    except _UNREADABLE:
        return None


def _text(value: bytes | str | None) -> str | None:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value
