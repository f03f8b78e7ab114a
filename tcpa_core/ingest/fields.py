"""The fields of an auction as numbered columns, with their limits taken from the message types."""

import msgspec.inspect
import numpy as np

from tcpa_core.messages import Auction, Candidate

# Columns of an auction, then of a candidate. A label (a text or an id) is given as the place of its first byte.
_AUCTION = (
    "time",
    "slots",
    "floor_cpm",
    "sample_rate",
    "pricing",
    "currency",
    "context",
    "auction_id",
    "floor_cpc",
    "bucket",
)
TIME, SLOTS, FLOOR_CPM, SAMPLE_RATE, PRICING, CURRENCY, CONTEXT, AUCTION_ID, FLOOR_CPC, BUCKET = range(10)
TIME_LABEL = BUCKET + 1
HAS_UNKNOWN = TIME_LABEL + 1  # 1 if the auction or a candidate has a field that is skipped
_AD = (
    "bid_cpc",
    "bid_cpm",
    "pctr",
    "pcvr",
    "score",
    "position",
    "cost_cpc",
    "cost_cpm",
    "participation_rate",
    "predicted_revenue",
)
(
    BID_CPC,
    BID_CPM,
    PCTR,
    PCVR,
    SCORE,
    POSITION,
    COST_CPC,
    COST_CPM,
    PARTICIPATION_RATE,
    PREDICTED_REVENUE,
    CAMPAIGN,
    AD_CONTEXT,
) = range(12)
AUCTION_COLUMNS, AD_COLUMNS = HAS_UNKNOWN + 1, AD_CONTEXT + 1
# Words that are no column: two lists, and the values of `pricing`, whose column is 1 for first price.
CANDIDATES, SLOT_WEIGHTS, SECOND_PRICE_WORD, FIRST_PRICE_WORD, UNKNOWN = range(12, 17)

IN_AUCTION, IN_AD = range(2)
# What a field may hold, as bits.
FLOAT, INTEGER, TEXT = 1, 2, 4
LONGEST_WORD = 24

# By level and field. The words of a level differ in their length or in their last two letters.
FIELD_OF_ENDING = np.full((2, LONGEST_WORD + 1, 32, 32), UNKNOWN, np.int8)
WORDS = np.zeros((2, UNKNOWN + 1, LONGEST_WORD // 8), np.int64)  # eight letters to a number
LETTERS_OF_LENGTH = (255 * np.tri(LONGEST_WORD + 1, LONGEST_WORD, -1, np.uint8)).view(np.int64)
FORMS = np.zeros((2, UNKNOWN + 1), np.int64)
RANGES = np.tile([-1e300, 1e300], (2, UNKNOWN + 1, 1))
LENGTHS = np.tile([0, 2**31], (2, UNKNOWN + 1, 1))


def _name(level: int, field: int, word: str) -> None:
    ending = (level, len(word), ord(word[-2]) % 32, ord(word[-1]) % 32)
    assert FIELD_OF_ENDING[ending] == UNKNOWN, word
    FIELD_OF_ENDING[ending] = field
    WORDS[level, field].view(np.uint8)[: len(word)] = list(word.encode())


def _allow(level: int, field: int, kind: msgspec.inspect.Type) -> None:
    match kind:
        case msgspec.inspect.Metadata():
            _allow(level, field, kind.type)
        case msgspec.inspect.UnionType():
            for member in kind.types:
                _allow(level, field, member)
        case msgspec.inspect.FloatType() | msgspec.inspect.IntType():
            FORMS[level, field] |= INTEGER | (FLOAT if isinstance(kind, msgspec.inspect.FloatType) else 0)
            RANGES[level, field] = (
                -1e300 if kind.ge is None else kind.ge,
                1e300 if kind.le is None else kind.le,
            )
        case msgspec.inspect.StrType() | msgspec.inspect.ListType():
            LENGTHS[level, field] = kind.min_length or 0, kind.max_length or 2**31
            if isinstance(kind, msgspec.inspect.ListType):
                _allow(level, field, kind.item_type)
            else:
                FORMS[level, field] |= TEXT


for _level, _message, _numbers in (
    (
        IN_AUCTION,
        Auction,
        {name: i for i, name in enumerate(_AUCTION)}
        | {"candidates": CANDIDATES, "slot_weights": SLOT_WEIGHTS},
    ),
    (IN_AD, Candidate, {name: i for i, name in enumerate((*_AD, "campaign_id", "context"))}),
):
    _type = msgspec.inspect.type_info(_message)
    assert isinstance(_type, msgspec.inspect.StructType)
    for _field in _type.fields:
        _name(_level, _numbers[_field.name], _field.name)
        _allow(_level, _numbers[_field.name], _field.type)
_name(IN_AUCTION, SECOND_PRICE_WORD, "second_price")
_name(IN_AUCTION, FIRST_PRICE_WORD, "first_price")
