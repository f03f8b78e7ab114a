"""Which campaigns' beliefs are kept from one review to the next."""

from tcpa_core.config import Config
from tcpa_core.learning.beliefs import Priors
from tcpa_core.learning.calendar import Calendar
from tcpa_core.learning.refit import Fits, given_of
from tests.tcpa_core.learning import shop


def test_beliefs_are_kept_only_for_a_campaign_that_comes_up_again_soon():
    played = shop.auctions(0, 5.02)
    campaigns = shop.engine_with(played, shop.between(shop.outcomes(played), 0, 5)).state
    campaign, fits = campaigns.find("a"), Fits(2)
    history = campaigns.history(campaign)
    given = given_of(history, Calendar.of(campaign.goal), Priors(), 0.0, campaigns.newest_time, Config())
    first, second, third, _, _, after_others = (
        fits.of(name, history.ledger, given).beliefs for name in "aaabca"
    )
    assert third is second and second is not first and after_others is not second
    assert first.conversion_factor == second.conversion_factor == after_others.conversion_factor
