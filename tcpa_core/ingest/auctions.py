"""From auction messages to rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from tcpa_core.arrays import Ints, Records
from tcpa_core.config import Config
from tcpa_core.ingest import columns as col
from tcpa_core.ingest.bounds import fill_rows
from tcpa_core.ingest.decoding import Decoder, Raw, Rejection, currency_fault
from tcpa_core.ingest.ranking import describe
from tcpa_core.limits import MAX_SLOTS
from tcpa_core.messages import Auction
from tcpa_core.rows import ENTRY, MARKET, STEP, AuctionRows
from tcpa_core.times import LAST_TIME, time_fault

_decoder = Decoder(Auction)


def read_auctions(
    batch: Sequence[Raw], config: Config, latest_time: float
) -> tuple[AuctionRows, list[Rejection]]:
    """Rows in the order of the batch, each with its message's place as its origin, and the rejections."""
    auctions, places, rejections = _decoder.many(batch)
    columns = col.to_columns(auctions)
    auction_of_ad = np.repeat(np.arange(len(auctions)), np.diff(columns.starts))
    _fill_defaults(columns, auction_of_ad)

    good = np.ones(len(auctions), bool)
    for index, reason, cause in _faults(auctions, columns, auction_of_ad, config.currency, latest_time):
        if good[index]:
            good[index] = False
            rejections.append(Rejection(places[index], reason, cause))
    accepted = np.flatnonzero(good)

    entries = np.empty(len(auction_of_ad), ENTRY)
    steps = np.empty(int(columns.auctions[col.SLOTS, accepted] @ np.diff(columns.starts)[accepted]), STEP)
    entry_ads = np.empty(len(entries), np.int64)
    entry_count, step_count = fill_rows(
        columns.auctions,
        columns.starts,
        columns.weight_starts,
        columns.slot_weights,
        columns.candidates,
        describe(columns.candidates),
        columns.campaign,
        columns.context,
        accepted,
        config.estimator == "paper",
        entries,
        steps,
        entry_ads,
    )
    entry_ads = entry_ads[:entry_count]
    rows = AuctionRows(
        entries[:entry_count],
        steps[:step_count],
        columns.campaign[entry_ads],
        np.array(places, np.int64)[auction_of_ad[entry_ads]],
        columns.ids,
        columns.contexts,
        float(columns.auctions[col.TIME, accepted].max(initial=-np.inf)),
    )
    return rows, sorted(rejections)


def market_sample(rows: AuctionRows, most: int | None = None) -> AuctionRows:
    """One ad from each auction, as rows of the pooled market; thinned to `most`, with weights to match.

    The ad is picked by a hash of the auction's content, so the pick does not depend on the batch.
    """
    firsts = np.flatnonzero(np.diff(rows.origin, prepend=-1))
    counts = np.diff(firsts, append=len(rows.origin))
    stride = max(1, -(-len(firsts) // most)) if most else 1
    kept, counts = firsts[::stride], counts[::stride]
    content = rows.entries["time"][kept].view(np.uint64) + rows.entries["pctr"][kept].view(np.uint64)
    mixed = (content ^ content >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)
    sample = rows.take(kept + mixed.astype(np.int64) % counts)
    sample.entries["weight"] = sample.entries["logged_weight"] * (len(firsts) / max(1, len(kept)))
    sample.campaign, sample.ids = np.zeros(len(kept), np.int64), [MARKET]
    return sample


def _fill_defaults(columns: col.Columns, auction_of_ad: Ints) -> None:
    auctions, candidates = columns.auctions, columns.candidates
    unstated = np.isnan(auctions[col.SLOTS])
    if unstated.any():
        highest = np.ones(len(unstated))
        np.fmax.at(highest, auction_of_ad, candidates[col.POSITION])
        auctions[col.SLOTS, unstated] = highest[unstated]
    for column, default in (
        (auctions[col.FLOOR_CPM], 0.0),
        (auctions[col.SAMPLE_RATE], 1.0),
        (candidates[col.PARTICIPATION_RATE], 1.0),
    ):
        column[np.isnan(column)] = default


def _faults(
    auctions: list[Auction], columns: col.Columns, auction_of_ad: Ints, currency: str, latest_time: float
) -> Iterator[tuple[int, str, str]]:
    """The index, reason and cause of each breach of a rule that spans fields."""
    for index in [i for i, auction in enumerate(auctions) if auction.currency not in (None, currency)]:
        if fault := currency_fault(auctions[index].currency, currency):
            yield index, *fault

    times, slots = columns.auctions[col.TIME], columns.auctions[col.SLOTS]
    for index in _where(~((times >= 0) & (times < LAST_TIME) & (times <= latest_time))):
        if fault := time_fault("time", auctions[index].time, times[index], latest_time):
            yield index, *fault
    for index in _where(slots > MAX_SLOTS):
        yield (
            index,
            "too_large",
            f"a `position` implies {slots[index]:.0f} slots; the limit is {MAX_SLOTS}. Give `slots`",
        )
    weights = np.diff(columns.weight_starts)
    for index in _where((weights > 0) & (weights < slots)):
        yield index, "invalid", f"`slot_weights` has {weights[index]} values for {slots[index]:.0f} slots"

    cpc, cpm, pctr, score = ~np.isnan(columns.candidates[[col.BID_CPC, col.BID_CPM, col.PCTR, col.SCORE]])
    named = columns.campaign >= 0
    for broken, cause in (
        (named & ~(cpc | cpm), "A campaign needs `bid_cpc` or `bid_cpm`"),
        (named & cpc & cpm, "Both `bid_cpc` and `bid_cpm` are given, so the billing is ambiguous"),
        (named & ~pctr, "A campaign needs `pctr`"),
        (~(score | cpm | (cpc & pctr)), "A rival needs `score`, `bid_cpm`, or `bid_cpc` with `pctr`"),
    ):
        for ad in _where(broken):
            index = int(auction_of_ad[ad])
            yield index, "invalid", f"{cause} - at `$.candidates[{ad - columns.starts[index]}]`"


def _where(mask: Records) -> list[int]:
    found: list[int] = np.flatnonzero(mask).tolist()
    return found
