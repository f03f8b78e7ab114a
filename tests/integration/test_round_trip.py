import pytest

from tests.support.round_trip import assert_service_agrees_with_replay


@pytest.mark.parametrize(("workers", "model"), [(2, []), (1, ["--estimator=paper", "--half-life=none"])])
def test_the_service_agrees_with_replay_and_survives_a_restart(broker, tmp_path, workers, model):
    assert_service_agrees_with_replay(broker, tmp_path, workers, model=model)
