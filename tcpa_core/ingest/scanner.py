"""Reading plain auction messages straight into tables, several times faster than through Python objects.

The scanner never rejects. It passes over a message that is unusual in any way, and msgspec then decides; what
msgspec accepts is written out again and scanned as trusted. A fuzz test holds the two to the same verdicts.
"""

import numpy as np

from tcpa_core.arrays import Floats, Ints, Records, compiled, eight_bytes, subroutine
from tcpa_core.ingest import fields, tokens
from tcpa_core.ingest.tokens import STOP, after_space, byte_at
from tcpa_core.limits import MAX_MESSAGE_BYTES


@compiled
def count_objects(data: Records) -> int:
    """Each `{`, also within a string."""
    count = 0
    for at in range(len(data)):
        count += byte_at(data, at) == tokens.OPEN_OBJECT
    return count


@compiled
def scan(
    data: Records,
    at: int,
    lengths: Ints,
    trusted: bool,
    read: Records,
    auctions: Floats,
    ends: Ints,
    ads: Floats,
    weights: Floats,
) -> int:
    """Read the messages that start at `at`, a zero byte after each, and note in `read` which were taken.

    Each auction gets a row in `auctions`, and one in `ends` for where its ads and its slot weights end. `ads`
    needs a row for each `{`, and `weights` one for every two bytes or else `MAX_SLOTS` for each message.
    Returns the count of auctions.
    """
    count = ad = weight = 0
    for message in range(len(lengths)):
        end = at + lengths[message]
        after, next_ad, next_weight = STOP, ad, weight
        if trusted or lengths[message] <= MAX_MESSAGE_BYTES:
            after, next_ad, next_weight = _auction(
                data, at, trusted, auctions, count, ads, ad, weights, weight
            )
        read[message] = after != STOP and after_space(data, after) == end
        if read[message]:
            ends[count, 0], ends[count, 1] = ad, weight = next_ad, next_weight
            count += 1
        at = end + 1
    return count


@subroutine
def _auction(
    data: Records,
    at: int,
    trusted: bool,
    auctions: Floats,
    row: int,
    ads: Floats,
    ad: int,
    weights: Floats,
    weight: int,
) -> tuple[int, int, int]:
    for column in range(fields.AUCTION_COLUMNS):
        auctions[row, column] = np.nan
    seen = 0
    at, more = _enter(data, after_space(data, at), tokens.OPEN_OBJECT)
    while more:
        field, at = _key(data, at, fields.IN_AUCTION)
        if at == STOP or (field < fields.SECOND_PRICE_WORD and seen >> field & 1):
            return STOP, ad, weight
        seen |= 1 << field
        if field >= fields.SECOND_PRICE_WORD:
            auctions[row, fields.HAS_UNKNOWN], at = 1, tokens.after_value(data, at)
        elif byte_at(data, at) == 110 and field != fields.TIME and field != fields.CANDIDATES:
            at = tokens.after_null(data, at)
        elif field == fields.CANDIDATES or field == fields.SLOT_WEIGHTS:
            at, more = _enter(data, at, tokens.OPEN_ARRAY)
            room = fields.LENGTHS[fields.IN_AUCTION, field, 1]
            while more and room:
                if field == fields.CANDIDATES:
                    (at, unknown), ad = _candidate(data, at, trusted, ads, ad), ad + 1
                    if unknown:
                        auctions[row, fields.HAS_UNKNOWN] = 1
                else:
                    weights[weight], at = _value(data, at, fields.IN_AUCTION, field, trusted)
                    weight += 1
                at, more = _next(data, at, tokens.CLOSE_ARRAY)
                room -= 1
            at = STOP if more else at
        elif field == fields.PRICING:
            word, at = _word(data, at, fields.IN_AUCTION)
            auctions[row, field] = word == fields.FIRST_PRICE_WORD
            at = at if word == fields.FIRST_PRICE_WORD or word == fields.SECOND_PRICE_WORD else STOP
        else:
            start = at
            auctions[row, field], at = _value(data, at, fields.IN_AUCTION, field, trusted)
            if field == fields.TIME and at != STOP and byte_at(data, start) == tokens.QUOTE:
                auctions[row, field] = tokens.utc_time(data, start + 1, at - 1)
                auctions[row, fields.TIME_LABEL] = start if np.isnan(auctions[row, field]) else np.nan
        at, more = _next(data, at, tokens.CLOSE_OBJECT)
    return at if seen >> fields.TIME & seen >> fields.CANDIDATES & 1 else STOP, ad, weight


@subroutine
def _candidate(data: Records, at: int, trusted: bool, ads: Floats, row: int) -> tuple[int, bool]:
    unknown = False
    at, more = _enter(data, at, tokens.OPEN_OBJECT)
    if at != STOP:
        for column in range(fields.AD_COLUMNS):
            ads[row, column] = np.nan
    while more:
        field, at = _key(data, at, fields.IN_AD)
        if at == STOP:
            break
        if field == fields.UNKNOWN:
            unknown, at = True, tokens.after_value(data, at)
        elif byte_at(data, at) == 110:
            ads[row, field], at = np.nan, tokens.after_null(data, at)
        else:
            ads[row, field], at = _value(data, at, fields.IN_AD, field, trusted)
        at, more = _next(data, at, tokens.CLOSE_OBJECT)
    return at, unknown


@subroutine
def _value(data: Records, at: int, level: int, field: int, trusted: bool) -> tuple[float, int]:
    """A number within its field's range, or the place of a label."""
    forms = fields.FORMS[level, field]
    if byte_at(data, at) == tokens.QUOTE:
        end = tokens.after_string(data, at, trusted)
        fits = fields.LENGTHS[level, field, 0] <= end - at - 2 <= fields.LENGTHS[level, field, 1]
        return float(at), end if trusted or (fits and forms & fields.TEXT) else STOP
    value, whole, end = tokens.read_number(data, at)
    is_id = forms == fields.TEXT | fields.INTEGER
    fits = (
        fields.RANGES[level, field, 0] <= value <= fields.RANGES[level, field, 1]
        and byte_at(data, at) != tokens.MINUS
    )
    if not (
        fits
        and forms & (fields.INTEGER if whole else fields.FLOAT)
        and end - at <= _sure_length(value, level, field, is_id)
    ):
        end = end if trusted else STOP
    return float(at) if is_id else value, end


@subroutine
def _sure_length(value: float, level: int, field: int, is_id: bool) -> int:
    """A long number that seems to lie on a limit may lie just past it."""
    low, high = fields.RANGES[level, field, 0], fields.RANGES[level, field, 1]
    return 15 if is_id or value > high * (1 - 1e-12) or value < low * (1 + 1e-12) else 64


@subroutine
def _word(data: Records, at: int, level: int) -> tuple[int, int]:
    end = tokens.after_string(data, at, False)
    length = end - at - 2
    if not 2 <= length <= fields.LONGEST_WORD:
        return fields.UNKNOWN, end
    field = np.int64(
        fields.FIELD_OF_ENDING[level, length, byte_at(data, end - 3) & 31, byte_at(data, end - 2) & 31]
    )
    different = 0
    for i in range(fields.LONGEST_WORD // 8):
        letters = eight_bytes(data, at + 1 + 8 * i) & fields.LETTERS_OF_LENGTH[np.uint64(length), i]
        different |= letters ^ fields.WORDS[level, np.uint64(field), i]
    return fields.UNKNOWN if different else int(field), end


@subroutine
def _key(data: Records, at: int, level: int) -> tuple[int, int]:
    """The field, and the place of its value."""
    field, end = _word(data, at, level)
    return field, tokens.after_colon(data, end)


@subroutine
def _enter(data: Records, at: int, opening: int) -> tuple[int, bool]:
    """The place of the first item of an object or array, and true; or else the place after it."""
    if byte_at(data, at) != opening:
        return STOP, False
    at = after_space(data, at + 1)
    return (at + 1, False) if byte_at(data, at) == opening + 2 else (at, True)


@subroutine
def _next(data: Records, at: int, closing: int) -> tuple[int, bool]:
    """Like `_enter`, from the end of an item."""
    if at == STOP:
        return STOP, False
    at = after_space(data, at)
    if byte_at(data, at) == tokens.COMMA:
        return after_space(data, at + 1), True
    return at + 1 if byte_at(data, at) == closing else STOP, False
