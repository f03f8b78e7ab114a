"""Fuzz the decoders of auctions, goals and outcomes. fuzz/README.md says how to run it."""

from fuzz.harness import fuzz
from tcpa_core import times
from tcpa_core.ingest import auctions, columns, decoding, goals, outcomes
from tests.fixtures import bad_input as bad
from tests.fixtures.properties import check_message
from tests.support.brute_force import market

seeds = [case.value for cases in bad.BY_KIND.values() for case in cases.values() if len(case.value) < 2_000]
seeds += map(bad.encoded, market(1, 20, pricing="mixed", scores=True, thinned=True))
seeds += [
    bad.goal(daily_budget=5.0, pacing=True, min_bid=0.1, cvr=0.5),
    bad.outcome(auction_time=1, cost=2.5),
]
fuzz(check_message, seeds, [auctions, columns, decoding, goals, outcomes, times])
