"""`tcpa goal`: set, list and remove the campaigns' goals."""

import codecs
import json
import sys
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
import msgspec

from streamer.cli.options import Command, settings_options
from streamer.errors import UserError
from streamer.logs import one_line
from streamer.settings import Settings
from tcpa_core.messages import Goal

if TYPE_CHECKING:
    from streamer.check.goal_topic import GoalTopic

_OPTIONAL = [name.replace("_", "-") for name in Goal.__struct_fields__[2:]]
_DELIVERY_MS = 15_000


@click.group("goal")
def command() -> None:
    """Set, list and remove the campaigns' goals."""


def _shared_options(function: Command) -> Command:
    currency: Callable[[Command], Command] = click.option(
        "--currency", envvar="TCPA_CURRENCY", default="USD", show_default=True, help="The workers' currency."
    )
    return currency(settings_options("connection", "topics", "format")(function))


@command.command("set")
@click.argument("campaign_id")
@click.option("--target-cpa", type=float, help="Most to pay for a conversion; needed for a new goal.")
@click.option("--daily-budget", type=float, help="Most to spend in a day.")
@click.option("--min-bid", type=float, help="Lowest bid to recommend.")
@click.option("--max-bid", type=float, help="Highest bid to recommend.")
@click.option("--cvr", type=float, help="Conversions per click, where the log has no pcvr.")
@click.option("--timezone", help="Of the budget's day, such as Europe/Paris.")
@click.option("--strategy", type=click.Choice(["flat", "value"]), help="One bid, or a bid per conversion.")
@click.option("--paused/--no-paused", default=None, help="Stop or resume bidding.")
@click.option("--pacing/--no-pacing", default=None, help="Steer by what is left of today's budget.")
@click.option("--context", "contexts", multiple=True, help="Where a new campaign will run; may be repeated.")
@click.option("--daily-supply", type=float, help="Auctions a day that a new campaign will enter.")
@click.option("--billing", type=click.Choice(["cpc", "cpm"]), help="How a new campaign will be billed.")
@click.option("--unset", type=click.Choice(_OPTIONAL), multiple=True, help="Drop a field; may be repeated.")
@click.option("--replace", "afresh", is_flag=True, help="Drop every field that is not given.")
@_shared_options
def set_goal(
    campaign_id: str, unset: tuple[str, ...], afresh: bool, currency: str, settings: Settings, **fields: Any
) -> None:
    """Create a goal, or change the given fields of one and keep the others.

    \b
      tcpa goal set shoes --target-cpa 25 --daily-budget 400
      tcpa goal set shoes --paused
      tcpa goal set shoes --no-paused --unset daily-budget
    """
    from streamer.kafka.topics import Topics
    from tcpa_core.ingest.goals import read_goal

    def checked(message: dict[str, Any]) -> Goal:
        try:
            campaign_id.encode()
            return read_goal(message | {"campaign_id": campaign_id}, currency)
        except ValueError as error:
            raise UserError(f"the goal was not set: {error}") from None

    given = {name: value for name, value in fields.items() if value not in (None, ())}
    dropped = {name.replace("-", "_") for name in unset}
    if both := dropped & given.keys():
        raise click.UsageError(f"{min(both)} is both given and unset")
    if not given and not dropped:
        raise click.UsageError("give a field to set, such as --target-cpa")
    checked({"target_cpa": 1} | given)

    Topics(settings).ensure([settings.goal_topic])
    topic = _load(settings, currency)
    last = None if afresh else topic.newest(campaign_id)
    before = last.goal if last else None
    if before is None and not afresh:
        for refused in topic.refused():
            if refused.campaign_id == campaign_id:
                raise UserError(
                    f"the stored goal of {campaign_id!r} is invalid: {refused.cause}. Check --currency and "
                    "--registry-url, or give the whole goal with --replace"
                )
    if before is None and "target_cpa" not in given:
        raise UserError(f"a new goal for {campaign_id!r} needs --target-cpa")
    stored = json.loads(last.message.removeprefix(codecs.BOM_UTF8)) if last and before else {}
    goal = checked({name: value for name, value in stored.items() if name not in dropped} | given)
    foreign = {name: value for name, value in stored.items() if name not in Goal.__struct_fields__}
    _write(settings, topic, campaign_id, msgspec.json.encode(msgspec.to_builtins(goal) | foreign))
    click.echo(_json(goal))


@command.command("list")
@click.argument("campaign_ids", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines on a terminal too.")
@_shared_options
def list_goals(campaign_ids: tuple[str, ...], as_json: bool, currency: str, settings: Settings) -> None:
    """Print the goals in force: all, or those of some campaigns.

    On a terminal the output is a table, and otherwise JSON Lines that `tcpa feed --goals` reads. Invalid goals
    are left out, as the workers leave them out, and named on standard error.
    """
    topic = _load(settings, currency)
    goals = {name: goal for name, goal in topic.goals().items() if name in campaign_ids or not campaign_ids}
    if goals and sys.stdout.isatty() and not as_json:
        _print_table(goals.values())
    else:
        for goal in goals.values():
            click.echo(_json(goal))
    for refused in topic.refused():
        if refused.campaign_id in campaign_ids or not campaign_ids:
            click.echo(one_line(f"Left out {refused.place}: {refused.cause}"), err=True)
    if missing := [name for name in campaign_ids if name not in goals]:
        raise UserError(f"{settings.goal_topic} holds no goal for {', '.join(map(repr, missing))}")
    if not goals:
        click.echo(f"{settings.goal_topic} holds no goals.", err=True)


@command.command("remove")
@click.argument("campaign_ids", nargs=-1, required=True)
@_shared_options
def remove_goals(campaign_ids: tuple[str, ...], currency: str, settings: Settings) -> None:
    """Remove goals, so that tcpa gives these campaigns no bid.

    Their bidders then use their own bids. To stop a campaign, use `tcpa goal set ID --paused`.
    """
    topic = _load(settings, currency)
    stored = topic.goals().keys() | {refused.campaign_id for refused in topic.refused()}
    if missing := [name for name in campaign_ids if name not in stored]:
        names = ", ".join(map(repr, missing))
        raise UserError(f"{settings.goal_topic} holds no goal for {names}; nothing was removed")
    for campaign_id in dict.fromkeys(campaign_ids):
        _write(settings, topic, campaign_id, None)
        click.echo(f"Removed the goal of {campaign_id!r}.", err=True)


def _load(settings: Settings, currency: str) -> "GoalTopic":
    from streamer.check.goal_topic import GoalTopic
    from streamer.kafka.follow import Follower

    topic = GoalTopic(replace(settings, currency=currency))
    with closing(Follower(settings, settings.goal_topic)) as follower:
        for records in follower.backlog():
            for record in records:
                topic.add(record)
    return topic


def _write(settings: Settings, topic: "GoalTopic", campaign_id: str, value: bytes | None) -> None:
    """Returns when the broker has the record."""
    from confluent_kafka import Producer

    from streamer.goal_records import key_of
    from streamer.kafka.connection import producer_config

    answers = []
    config = producer_config(
        settings, message_timeout_ms=_DELIVERY_MS, on_delivery=lambda error, _: answers.append(error)
    )
    producer = Producer(config)
    for partition, key in sorted(topic.slots(campaign_id)) or [(-1, key_of(campaign_id))]:
        producer.produce(settings.goal_topic, value, key, partition)  # with -1 the key picks the partition
    while producer.flush(0.2):
        pass
    if error := next(filter(None, answers), None):
        raise UserError(f"the broker at {settings.broker} did not take the change: {error.str()}")


def _json(goal: Goal) -> str:
    return json.dumps(msgspec.to_builtins(goal))


def _print_table(goals: Iterable[Goal]) -> None:
    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        text = f"{value:.15g}" if isinstance(value, float) else value
        return one_line(",".join(text) if isinstance(text, tuple | list) else str(text))

    rows = [msgspec.to_builtins(goal) for goal in goals]
    names = [name for name in Goal.__struct_fields__ if any(name in row for row in rows)]
    lines = [names, *([cell(row.get(name, "-")) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip())
