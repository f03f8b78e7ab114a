"""Which column of a table holds which field of a message."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from streamer.errors import UserError
from streamer.formats.base import Kind, shown
from streamer.formats.code_pages import as_western
from streamer.formats.numerals import CURRENCY_SIGNS
from tcpa_core.messages import Auction, Candidate, Goal, Outcome

FIELDS: Final[dict[Kind, tuple[str, ...]]] = {
    "auction": (*Auction.__struct_fields__, *Candidate.__struct_fields__),
    "goal": Goal.__struct_fields__,
    "outcome": Outcome.__struct_fields__,
}
MONEY: Final = frozenset(
    {"bid_cpc", "bid_cpm", "cost_cpc", "cost_cpm", "floor_cpm", "cost"}
    | {"target_cpa", "daily_budget", "min_bid", "max_bid"}
)
SHARES: Final = frozenset({"pctr", "pcvr", "cvr", "sample_rate", "participation_rate"})
TIMES: Final = frozenset({"time", "auction_time"})

_REQUIRED: Final[dict[Kind, tuple[tuple[str, ...], ...]]] = {  # one of each group
    "auction": (("time",), ("auction_id", "candidates"), ("bid_cpc", "bid_cpm", "score", "candidates")),
    "goal": (("campaign_id",), ("target_cpa",)),
    "outcome": (("campaign_id",), ("type",), ("time",)),
}
# Used only where no column has the field's own name.
_ALIASES: Final = {
    "timestamp": "time",
    "datetime": "time",
    "eventtime": "time",
    "date": "time",
    "campaign": "campaign_id",
    "auction": "auction_id",
}
_UNIT: Final = re.compile(r"(.*?)(?:[(\[]([^()\[\]]*)[)\]]|([%$¥€£₹]))", re.DOTALL)


@dataclass(frozen=True)
class Column:
    index: int
    header: str
    unit: str | None = None  # "%" or a currency's code


def _split(header: str) -> tuple[str, str]:
    """The bare name and the unit: `Bid CPC (USD)` gives `bidcpc` and `USD`."""
    text = unicodedata.normalize("NFKC", as_western(header[:200])).strip()
    name, unit = (match[1], match[2] or match[3] or "") if (match := _UNIT.fullmatch(text)) else (text, "")
    return re.sub(r"[\W_]", "", name).lower(), unit.strip()


def _names(kind: Kind) -> dict[str, str]:
    return {field.replace("_", ""): field for field in FIELDS[kind]}


def known_fields(headers: Sequence[str], kind: Kind) -> set[str]:
    names = _ALIASES | _names(kind)
    return {field for header in headers if (field := names.get(_split(header)[0], "")) in FIELDS[kind]}


def missing_fields(fields: set[str], kind: Kind) -> list[str]:
    return [" or ".join(group) for group in _REQUIRED[kind] if fields.isdisjoint(group)]


def map_columns(headers: Sequence[str], kind: Kind) -> dict[str, Column]:
    """The column of each field. "date" is a column of dates that stands beside one of times of day."""
    if missing := missing_fields(known_fields(headers, kind), kind):
        listed = ", ".join(shown(header) for header in headers[:20])
        raise UserError(f"{kind}s need a column for {'; '.join(missing)}. The columns are {listed}")
    split = [_split(header) for header in headers]
    columns: dict[str, Column] = {}
    for names in (_names(kind), *({alias: field} for alias, field in _ALIASES.items())):
        taken = set(columns)
        for index, (name, unit) in enumerate(split):
            field = names.get(name, "")
            if name == "date" and field in taken:
                columns["date"] = Column(index, headers[index])
            if field in taken or field not in FIELDS[kind]:
                continue
            if field in columns:
                both = f"{shown(columns[field].header)} and {shown(headers[index])}"
                raise UserError(f"the columns {both} both mean {field}; remove one")
            columns[field] = Column(index, headers[index], _unit(field, unit, headers[index]))
    if kind == "goal" and "daily_budget" not in columns and any(name == "budget" for name, _ in split):
        raise UserError("the column 'budget' may be daily or total; name it daily_budget, or remove it")
    return columns


def _unit(field: str, unit: str, header: str) -> str | None:
    if unit and field in MONEY and (unit in CURRENCY_SIGNS or re.fullmatch("[A-Za-z]{3}", unit)):
        return CURRENCY_SIGNS.get(unit, unit.upper())
    if unit == "%" and field in SHARES:
        return unit
    harmless = field in TIMES and unit.lower() in ("utc", "gmt", "s", "ms")
    if unit and field in MONEY | SHARES | TIMES and not harmless:
        raise UserError(f"the unit in the column name {shown(header)} is unknown; convert the column")
    return None
