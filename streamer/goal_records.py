"""What a record of the goal topic says. Workers and commands read it alike."""

import msgspec

from streamer.translation import BatchTranslator
from tcpa_core.ingest.decoding import BadMessage
from tcpa_core.ingest.goals import read_goal
from tcpa_core.limits import MAX_ID_LENGTH
from tcpa_core.messages import Goal


def read_goal_record(
    key: bytes | None, value: bytes | None, translator: BatchTranslator, currency: str
) -> tuple[str, Goal | None, bytes]:
    """The campaign, its goal or `None` for a removal, and the goal's JSON. Raises BadMessage or RegistryUnavailable."""
    named = campaign_in_key(key)
    if value is None:
        if named and len(named) <= MAX_ID_LENGTH:
            return named, None, b""
        raise BadMessage("invalid", "a tombstone's key must be the campaign's id, in UTF-8")
    messages, _, unreadable = translator.translate("goal", [value])
    if unreadable:
        raise BadMessage(unreadable[0].reason, unreadable[0].cause)
    goal = read_goal(messages[0], currency)
    if key and goal.campaign_id not in (named, key.decode(errors="replace")):
        cause = f"the key {key[:80]!r} is not the `campaign_id` {goal.campaign_id!r}, so compaction would lose goals"
        raise BadMessage("invalid", cause)
    return str(goal.campaign_id), goal, messages[0]


def campaign_in_key(key: bytes | None) -> str | None:
    """A JSON serialiser puts the id in quotes."""
    if not key:
        return None
    try:
        return msgspec.json.decode(key, type=str) if key.startswith(b'"') else key.decode()
    except (msgspec.DecodeError, UnicodeError):
        return None


def key_of(campaign_id: str) -> bytes:
    """The id itself, unless that would be taken for an id in JSON's quotes."""
    return msgspec.json.encode(campaign_id) if campaign_id.startswith('"') else campaign_id.encode()
