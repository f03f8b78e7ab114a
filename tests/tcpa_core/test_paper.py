import doctest

import pytest

from tcpa_core import paper
from tcpa_core.paper import Ad, Observation, bid_ranges, bin_index, cost_distribution, win_rate_distribution

# Section 4.1 of the paper.
AUCTION = [
    Ad("9192982670", "1_mobile", 1, 3.117e-4, 5.0, 0.31, 0.002588),
    Ad("9620472854", "1_desktop", 2, 2.387e-4, 1.581, 0.5, 8.0119e-4),
    Ad("9575604786", "1_mobile", 3, 2.312e-4, 0.5, 0.45, 5.7167e-4),
]
PRINTED = {
    ("9192982670", "1_mobile", 1): (9.99, 0.0099, 0.00080),
    ("9620472854", "1_desktop", 1): (9.99, 0.001654, 0.0004),
    ("9575604786", "1_mobile", 1): (9.99, 0.0003852, 0.00026),
    ("9192982670", "1_mobile", 2): (0.0099, 0.00960, 0.000802),
    ("9620472854", "1_desktop", 2): (0.00165, 0.00122, 0.000400),
    ("9575604786", "1_mobile", 2): (0.000385, 0.000294, 0.000257),
    ("9575604786", "1_mobile", 3): (0.000294, 0.000285, 0.000257),
}
# Section 4.2.
OBSERVATIONS = [Observation(0.04, 0.01, 0.008), Observation(0.05, 0.02, 0.015), Observation(0.05, 0.03, 0.02)]


@pytest.mark.parametrize("auction", [AUCTION, AUCTION[::-1]], ids=["ranked", "reversed"])
def test_algorithm_1_gives_the_seven_rows_of_the_worked_example(auction):
    rows = bid_ranges(auction)
    assert sorted(row[:3] for row in rows) == sorted(PRINTED)
    for row in rows:
        assert row.observation == pytest.approx(PRINTED[row[:3]], rel=0.015)


@pytest.mark.parametrize(
    ("algorithm", "row", "printed"),
    [
        (win_rate_distribution, "pdf_dn", [1, 1, 1, 0, 0]),
        (win_rate_distribution, "pdf_up", [0, 0, 0, 1, 2]),
        (win_rate_distribution, "cdf_dn", [1, 2, 3, 3, 3]),
        (win_rate_distribution, "cdf_up", [0, 0, 0, 1, 3]),
        (win_rate_distribution, "win_rate", [1 / 3, 2 / 3, 1, 2 / 3, 0]),
        (cost_distribution, "pdf_cost_dn", [0.008, 0.015, 0.02, 0, 0]),
        (cost_distribution, "pdf_cost_up", [0, 0, 0, 0.008, 0.035]),
        (cost_distribution, "cdf_cost_dn", [0.008, 0.023, 0.043, 0.043, 0.043]),
        (cost_distribution, "cdf_cost_up", [0, 0, 0, 0.008, 0.043]),
    ],
)
def test_each_row_of_the_training_tables_is_reproduced(algorithm, row, printed):
    assert getattr(algorithm(OBSERVATIONS), row) == pytest.approx([0, *printed])


def test_cost_is_the_mean_over_the_ranges_that_cover_a_bin():
    assert cost_distribution(OBSERVATIONS).ecpm_cost == pytest.approx(
        [None, 0.008, 0.023 / 2, 0.043 / 3, 0.035 / 2, None]
    )


def test_the_worked_example_is_discarded_at_the_stated_bin_size():
    observations = [row.observation for row in bid_ranges(AUCTION)]
    assert max(win_rate_distribution(observations).win_rate) == 0
    assert max(win_rate_distribution(observations, bin_size=1e-4).win_rate) > 0


def test_every_whole_cent_falls_in_its_own_bin():
    assert [bin_index(cents / 100, 0.01) for cents in range(1000)] == list(range(1000))
    assert bin_index(0.0299, 0.01) == 2


def test_no_observations_give_empty_tables():
    assert win_rate_distribution([]).win_rate == cost_distribution([]).ecpm_cost == []


def test_input_that_the_algorithms_cannot_take_is_refused():
    with pytest.raises(ValueError, match="score"):
        bid_ranges([AUCTION[0]._replace(score=0)])
    with pytest.raises(ValueError, match="bin_size"):
        win_rate_distribution(OBSERVATIONS, bin_size=0)
    with pytest.raises(ValueError, match="lower bound"):
        cost_distribution([Observation(0.01, 0.04, 0.008)])


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(paper) == (0, 2)
