import numpy as np
import pytest

from tcpa_core.evaluation.market_spec import CRITEO_DELAYS
from tcpa_core.learning.delay import fit_delay
from tcpa_core.learning.rate import Prior
from tcpa_core.learning.shapes import EDGE_HOURS


def unseen_share(arrived, hours):
    """What is believed to come after `hours`, by a campaign of that age with 10 conversions an hour."""
    exposure = 10 * np.maximum(hours - (EDGE_HOURS[:-1] + EDGE_HOURS[1:]) / 2, 0)
    shape = fit_delay(np.diff(arrived) * exposure, exposure, Prior(), None).shape
    return 1 - np.interp(hours, EDGE_HOURS, np.r_[0, shape.cumsum()])


def test_no_tail_is_expected_once_delays_are_seen_to_end():
    ends, shares = np.array([(0, 0), *CRITEO_DELAYS]).T
    assert unseen_share(np.interp(EDGE_HOURS, ends, shares.cumsum()), 49 * 24) < 0.005


def test_a_tail_that_goes_on_is_still_expected():
    assert unseen_share(-np.expm1(-EDGE_HOURS / 96), 96 * 2) == pytest.approx(np.exp(-2), abs=0.03)
