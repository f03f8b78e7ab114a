import pytest

from streamer.worker.warm_up import warm_up


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile the hot loops once, before the test processes start and would each do it."""
    warm_up()
