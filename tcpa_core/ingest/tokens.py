"""Compiled readers of JSON values, for `scanner`.

Each returns the place after its value, or `STOP` for anything but the plainest spelling. None checks an
index: the data must end in `PADDING`, and every loop stops at a zero byte.
"""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tcpa_core.arrays import Records, eight_bytes, subroutine
from tcpa_core.times import DAY

PADDING = bytes(32)
STOP = -1
QUOTE, COMMA, COLON, BACKSLASH, MINUS, PLUS, POINT, ZERO, NINE = b'",:\\-+.09'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"

_POWERS = np.array([float(f"1e{power}") for power in range(309)])
_MONTH_DAYS = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_NULL, _TRUE, _FALSE = (np.frombuffer(word, np.uint8) for word in (b"null", b"true", b"false"))
_ESCAPES = np.isin(np.arange(256), list(b'"\\/bfnrt'))
_SPACES = np.isin(np.arange(256), list(b" \t\r\n"))
_DEEPEST = 32
_ONES, _TOP_BITS = np.frombuffer(b"\x01" * 8 + b"\x80" * 8, np.int64).tolist()


@subroutine
def byte_at(data: Records, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]  # unsigned, to spare the test for a negative index


@subroutine
def after_space(data: Records, at: int) -> int:
    while True:
        if not _SPACES[byte_at(data, at)]:
            return at
        at += 1


@subroutine
def after_colon(data: Records, key_end: int) -> int:
    if key_end == STOP:
        return STOP
    colon = after_space(data, key_end)
    return after_space(data, colon + 1) if byte_at(data, colon) == COLON else STOP


@subroutine
def after_word(data: Records, at: int, word: Records, length: int) -> int:
    for i in range(length):
        if byte_at(data, at + i) != word[i]:
            return STOP
    return at + length


@subroutine
def after_null(data: Records, at: int) -> int:
    return after_word(data, at, _NULL, 4)


@subroutine
def after_string(data: Records, at: int, trusted: bool) -> int:
    """Unless trusted, only ASCII with no escape."""
    if byte_at(data, at) != QUOTE:
        return STOP
    while True:
        at = _after_plain(data, at + 1)
        byte = byte_at(data, at)
        if byte == QUOTE:
            return at + 1
        if not trusted or byte < 32:
            return STOP
        at += byte == BACKSLASH


@subroutine
def _after_plain(data: Records, at: int) -> int:
    """The first byte that is a quote, a backslash, a control character or not ASCII."""
    while True:
        # A byte that goes below zero gains its top bit. What it borrows spoils only later bytes.
        word = eight_bytes(data, at)
        marks = word | word - 32 * _ONES | (word ^ QUOTE * _ONES) - _ONES | (word ^ BACKSLASH * _ONES) - _ONES
        if marks & _TOP_BITS:
            return at + (trailing_zeros(marks & _TOP_BITS) >> 3)  # type: ignore[call-arg]
        at += 8


@subroutine
def read_number(data: Records, at: int) -> tuple[float, bool, int]:
    """The value, and whether it is written as an integer. Past 15 digits the last bits may differ from strtod's."""
    negative = byte_at(data, at) == MINUS
    at = first = at + negative
    digits = exponent = 0
    byte = byte_at(data, at)
    while ZERO <= byte <= NINE:
        if digits < 10**17:
            digits = digits * 10 + byte - ZERO
        else:
            exponent += 1
        at, byte = at + 1, byte_at(data, at + 1)
    good, whole_end = at == first + 1 or (at > first and byte_at(data, first) != ZERO), at
    if byte == POINT:
        at, byte = at + 1, byte_at(data, at + 1)
        while ZERO <= byte <= NINE:
            if digits < 10**17:
                digits, exponent = digits * 10 + byte - ZERO, exponent - 1
            at, byte = at + 1, byte_at(data, at + 1)
        good &= at > whole_end + 1
    if byte | 32 == 101:
        sign = byte_at(data, at + 1)
        at = first = at + 1 + (sign == MINUS or sign == PLUS)
        power, byte = 0, byte_at(data, at)
        while ZERO <= byte <= NINE and at < first + 3:
            power, at, byte = power * 10 + byte - ZERO, at + 1, byte_at(data, at + 1)
        good &= at > first
        exponent += -power if sign == MINUS else power
    if exponent > 0:
        value = digits * _POWERS[exponent] if exponent <= 308 else np.inf
    else:
        value = digits / _POWERS[min(-exponent, 308)]
        if exponent < -308:
            value /= _POWERS[min(-exponent - 308, 308)]
    return -value if negative else value, at == whole_end, at if good else STOP


@subroutine
def after_value(data: Records, at: int) -> int:
    """Any value of an unknown field, which must still be valid JSON."""
    depth = in_object = 0  # one bit for each level
    while True:
        if in_object & 1:
            at = after_colon(data, after_string(data, at, False))
            if at == STOP:
                return STOP
        byte = byte_at(data, at)
        if byte == OPEN_OBJECT or byte == OPEN_ARRAY:
            at = after_space(data, at + 1)
            if byte_at(data, at) != byte + 2:
                depth, in_object = depth + 1, in_object << 1 | (byte == OPEN_OBJECT)
                if depth > _DEEPEST:
                    return STOP
                continue
            at += 1
        else:
            at = _after_scalar(data, at)
            if at == STOP:
                return STOP
        while depth:
            at = after_space(data, at)
            if byte_at(data, at) != (CLOSE_OBJECT if in_object & 1 else CLOSE_ARRAY):
                break
            at, depth, in_object = at + 1, depth - 1, in_object >> 1
        if not depth:
            return at
        if byte_at(data, at) != COMMA:
            return STOP
        at = after_space(data, at + 1)


@subroutine
def _after_scalar(data: Records, at: int) -> int:
    if byte_at(data, at) == QUOTE:
        while True:
            at = _after_plain(data, at + 1)
            if not (byte_at(data, at) == BACKSLASH and _ESCAPES[byte_at(data, at + 1)]):
                return at + 1 if byte_at(data, at) == QUOTE else STOP
            at += 1
    if byte_at(data, at) > NINE:
        return max(after_null(data, at), after_word(data, at, _TRUE, 4), after_word(data, at, _FALSE, 5))
    return read_number(data, at)[2]


@subroutine
def _digits(data: Records, start: int, end: int) -> float:
    value = 0.0
    for at in range(start, end):
        value = value * 10 + (data[at] - ZERO) if ZERO <= data[at] <= NINE else np.nan
    return value


@subroutine
def utc_time(data: Records, at: int, end: int) -> float:
    """Epoch seconds of the usual spelling, 2026-01-05T10:00:00.123Z, from 1970 to 2099. NaN for any other."""
    length = end - at
    if length != 20 and not (22 <= length <= 27 and data[at + 19] == POINT):
        return np.nan
    if not (data[at + 4] == data[at + 7] == MINUS and data[at + 13] == data[at + 16] == COLON):
        return np.nan
    year, month, day = (
        _digits(data, at, at + 4),
        _digits(data, at + 5, at + 7),
        _digits(data, at + 8, at + 10),
    )
    hour, minute = _digits(data, at + 11, at + 13), _digits(data, at + 14, at + 16)
    second, fraction = _digits(data, at + 17, at + 19), _digits(data, at + 20, end - 1)
    if not (data[at + 10] == 84 and data[end - 1] == 90 and 1970 <= year < 2100 and 1 <= month <= 12):
        return np.nan
    leap = int(year) % 4 == 0
    if not (
        1 <= day <= _MONTH_DAYS[int(month)] + (leap and month == 2)
        and hour < 24
        and minute < 60
        and second < 60
    ):
        return np.nan
    days = (year - 1970) * 365 + (int(year) - 1969) // 4 + (leap and month > 2) + day - 1
    for earlier in range(int(month)):
        days += _MONTH_DAYS[earlier]
    microseconds = fraction * _POWERS[min(6, 27 - length)]
    return float(((days * DAY + hour * 3600 + minute * 60 + second) * 1e6 + microseconds) / 1e6)
