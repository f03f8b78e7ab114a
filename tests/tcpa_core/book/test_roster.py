import random

import pytest

from tcpa_core.book.roster import Roster
from tcpa_core.names import Names


@pytest.mark.parametrize("most", [700, 10**6])
def test_a_roster_numbers_ids_as_a_dictionary_does(most):
    rng, roster, truth = random.Random(most), Roster(), {}
    for _ in range(100):
        ids = ["".join(rng.choices("ab\0é𝄞", k=rng.randrange(7))) for _ in range(rng.randrange(80))]
        assert roster.numbers(Names.of(ids)).tolist() == [truth.get(name, -1) for name in ids]
        for name in ids:
            if len(truth) < most:
                truth.setdefault(name, len(truth))
        assert roster.numbers(Names.of(ids), most).tolist() == [truth.get(name, -1) for name in ids]
    assert len(roster) == len(truth) >= 700
    assert roster.names.tolist() == [roster[number] for number in range(len(roster))] == list(truth)
