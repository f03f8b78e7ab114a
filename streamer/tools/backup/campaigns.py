"""The campaigns' records of one state partition, as frames of a backup."""

from collections.abc import Iterator

from streamer.service.state import records
from streamer.service.state.archive import Source
from streamer.service.state.codec import DamagedState, unpack
from streamer.service.state.outcome_ids import ID_PREFIX
from streamer.service.state.records import Lease, Meta
from streamer.tools.backup.file import Entry, Part
from tcpa_core.rows import MARKET


def campaign_of(key: bytes) -> str:
    """A portfolio's goal is in every partition, as the market is."""
    if key.startswith(records.PORTFOLIO_PREFIX):
        return MARKET
    if key.startswith((records.NARROW_PREFIX, ID_PREFIX)):
        return key[1:-1].decode()
    return key[1 if key.startswith(records.HEAD_PREFIX) else 2 :].decode()


def stored_part(source: Source) -> Part | None:
    """`None` for a partition that no worker has owned yet."""
    meta, lease = source.get(records.META_KEY), source.get(records.LEASE_KEY)
    if meta is None:
        if lease or any(source.scan(records.HEAD_PREFIX)):
            raise DamagedState("records were deleted from it, or an import into it did not finish")
        return None
    return Part(unpack(meta, records.META), unpack(lease, records.LEASE) if lease else Lease())


def entries(source: Source, meta: Meta) -> Iterator[Entry]:
    """The portfolios and their deleted members, each campaign's head, and all that the head counts.

    Raises DamagedState for any loss.
    """
    for prefix in records.PORTFOLIO_PREFIX, records.DEPARTED_PREFIX:
        yield from (Entry(key, value) for key, value in source.scan(prefix))
    count = 0
    for key, value in source.scan(records.HEAD_PREFIX):
        count += 1
        name = campaign_of(key)
        yield Entry(key, value)
        if tally := source.get(records.tally_key(name)):
            yield Entry(records.tally_key(name), tally)
        stored = records.tallied(unpack(value, records.HEAD).stored, tally)
        for own in records.history_keys(name, stored):
            if (data := source.get(own)) is None:
                raise DamagedState(f"a part of the campaign {name!r} is missing")
            yield Entry(own, data)
        yield from (Entry(own, page) for own in records.page_keys(name) if (page := source.get(own)))
    # The market counts as a campaign, and has no head until the first auction.
    if count + (source.get(records.HEAD_PREFIX) is None) < meta.campaigns:
        raise DamagedState(f"only {count:,} of {meta.campaigns:,} campaigns are stored")
