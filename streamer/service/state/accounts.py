"""An account as a stored value. Bills and counts stay exact."""

import numpy as np
from msgspec import Struct

from streamer.service.state.codec import DamagedState
from streamer.service.state.tables import EXACT, pack_table, unpack_table
from tcpa_core.books import account as money
from tcpa_core.books.account import Account
from tcpa_core.times import DAY, LAST_TIME

# The table's keys are the rows' first seconds, and its first column their further seconds.
_EXACT_BITS, _COARSE_BITS = np.full((2, 1 + money.COLUMNS), EXACT)
_COARSE_BITS[1 + np.array([money.UNLOGGED, money.DOUBTED, money.PREDICTED_SPEND, money.PREDICTED_CLICKS])] = (
    24
)


class StoredAccount(Struct, array_like=True, gc=False):
    table: bytes
    cuts: tuple[int, ...]


def stored_account(account: Account, coarse: bool) -> StoredAccount:
    """If it is `coarse`, what is only estimated keeps 7 digits."""
    table = np.column_stack([account.last - account.first, account.amounts])
    return StoredAccount(
        pack_table(account.first, table, _COARSE_BITS if coarse else _EXACT_BITS), account.cuts
    )


def account_of(stored: StoredAccount) -> Account:
    """Raises DamagedState."""
    first, table = unpack_table(stored.table, 1 + money.COLUMNS)
    lengths = table[:, 0]
    in_range = (first >= 0) & (first < LAST_TIME) & (lengths >= 0) & (lengths < 2 * DAY)
    if not (in_range.all() and all(0 <= cut <= LAST_TIME for cut in stored.cuts)):
        raise DamagedState("a stored account contradicts itself")
    return Account(first, first + lengths.astype(np.int64), np.ascontiguousarray(table[:, 1:]), stored.cuts)
