"""The ids by which a campaign's outcomes are recognised, as stored values.

A busy campaign remembers megabytes of them, and few change. So they are kept apart from its summary, in a ring of
pages: only the pages that have changed are written, and none is read until there is a new outcome to look up.
"""

from collections.abc import Callable, Iterator

import numpy as np
from msgspec.structs import replace

from streamer.service.state.codec import VERSION_BYTE, DamagedState, array, payload
from streamer.service.state.tables import EXACT, pack_table, unpack_table
from tcpa_core.arrays import Floats, Records
from tcpa_core.campaigns.campaign import Stored
from tcpa_core.learning.ledger import Ledger
from tcpa_core.learning.register import CONVERTED, REMEMBERED_IDS

_PAGE = 1_024  # ids
_RING = REMEMBERED_IDS // _PAGE + 1
ID_PREFIX = b"i"
_CLICKS, _CONVERSIONS = 0, _RING  # the first places of the two rings
_COLUMNS = CONVERTED.itemsize // 8

Read = Callable[[list[bytes]], list[bytes]]


def id_keys(campaign_id: str, stored: Stored) -> list[bytes]:
    kinds = (_CLICKS, stored.click_ids), (_CONVERSIONS, stored.conversion_ids)
    return [_key(kind, page, campaign_id) for kind, total in kinds for page in _pages(total)]


def with_ids(campaign_id: str, stored: Stored, read: Read, ledger: Ledger) -> Ledger:
    pages, first = read(id_keys(campaign_id, stored)), len(_pages(stored.click_ids))
    clicks = array(bytearray().join(map(payload, pages[:first])), "<i8")[-REMEMBERED_IDS:]
    register = np.concatenate([np.zeros((0, _COLUMNS)), *map(_lines, pages[first:])])[-REMEMBERED_IDS:]
    if (len(clicks), len(register)) != (
        min(stored.click_ids, REMEMBERED_IDS),
        min(stored.conversion_ids, REMEMBERED_IDS),
    ):
        raise DamagedState(f"the stored outcome ids of the campaign {campaign_id!r} are incomplete")
    return replace(
        ledger,
        click_ids=clicks,
        register=register.view(CONVERTED)[:, 0],
        forgotten_clicks=stored.click_ids - len(clicks),
        forgotten_conversions=stored.conversion_ids - len(register),
    )


def changed_pages(
    campaign_id: str, stored: Stored, read: Read, ledger: Ledger
) -> Iterator[tuple[bytes, bytes]]:
    """The records that bring the stored ids up to the ledger's."""
    for page, end, ids in _by_page(ledger.click_ids, ledger.forgotten_clicks):
        if end > stored.click_ids:
            yield _key(_CLICKS, page, campaign_id), VERSION_BYTE + ids.tobytes()
    for page, end, lines in _by_page(ledger.register, ledger.forgotten_conversions):
        key = _key(_CONVERSIONS, page, campaign_id)
        # An earlier conversion may have been corrected.
        if end > stored.conversion_ids or not _lines(*read([key])).tobytes().endswith(lines.tobytes()):
            table = np.ascontiguousarray(lines).view(np.float64).reshape(-1, _COLUMNS)
            yield key, VERSION_BYTE + pack_table(np.arange(len(lines)), table, np.full(_COLUMNS, EXACT))


def _lines(page: bytes) -> Floats:
    return unpack_table(payload(page), _COLUMNS)[1]


def _by_page(ids: Records, forgotten: int) -> Iterator[tuple[int, int, Records]]:
    """Each page's number, the count of all ids up to its end, and its ids."""
    for page in _pages(total := forgotten + len(ids)):
        end = min((page + 1) * _PAGE, total)
        yield page, end, ids[max(page * _PAGE - forgotten, 0) : end - forgotten]


def _pages(total: int) -> range:
    """Those that hold the last ids of so many. The first may hold earlier ones too."""
    return range(max(total - REMEMBERED_IDS, 0) // _PAGE, -(-total // _PAGE))


def _key(kind: int, page: int, campaign_id: str) -> bytes:
    return b"%s%s%c" % (ID_PREFIX, campaign_id.encode(), kind + page % _RING)
