"""`tcpa schema`: JSON Schemas of the messages, made from the types that read and write them."""

import json
from typing import Any

import click

_KINDS = ("auction", "goal", "outcome", "recommendation")
_COMMENT = (
    "The plain form of a message. tcpa also reads a number written as a string. It also checks what a schema "
    "cannot: times, time zones, the currency, min_bid against max_bid, and slot_weights against slots."
)


@click.command("schema")
@click.argument("kind", required=False, type=click.Choice(_KINDS, case_sensitive=False))
def command(kind: str | None) -> None:
    """Print the JSON Schema of a message.

    With no argument, one schema holds all four under $defs. The dialect is JSON Schema 2020-12.

    \b
      tcpa schema auction > auction.schema.json
    """
    click.echo(json.dumps(_schema(kind), indent=2))


def _schema(kind: str | None) -> dict[str, Any]:
    import msgspec

    from tcpa_core.messages import Auction, Goal, Outcome
    from tcpa_core.recommendation import Recommendation

    types = dict(zip(_KINDS, (Auction, Goal, Outcome, Recommendation), strict=True))
    references, definitions = msgspec.json.schema_components([types[kind]] if kind else types.values())
    if "Candidate" in definitions:
        definitions["Candidate"] |= _candidate_rules()
    top = definitions.pop(types[kind].__name__) if kind else {"anyOf": list(references)}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **({} if kind == "recommendation" else {"$comment": _COMMENT}),
        **top,
        **({"$defs": definitions} if definitions else {}),
    }


def _candidate_rules() -> dict[str, Any]:
    """The rules across fields that `tcpa_core.ingest.auctions` applies."""

    def given(*names: str) -> dict[str, Any]:
        return {"required": list(names), "properties": {name: {"not": {"type": "null"}} for name in names}}

    return {
        "if": given("campaign_id"),
        "then": given("pctr") | {"oneOf": [given("bid_cpc"), given("bid_cpm")]},
        "else": {"anyOf": [given("score"), given("bid_cpm"), given("bid_cpc", "pctr")]},
    }
