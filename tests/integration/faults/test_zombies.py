"""Workers that are frozen past their session timeout, and wake after another has taken over."""

from signal import SIGKILL, SIGSTOP

import pytest

from tests.support.faults.verifier import Violation
from tests.support.worker import eventually


def test_a_zombie_does_no_harm_wherever_it_was_frozen(app):
    with app.traffic.flowing():
        zombie, other = app.start(), app.start()
        for point in (
            "routed",
            "publish_open",
            "before_checkpoint",
            "checkpoint_open",
            "checkpoint_committed",
        ):
            app.wait_shared(zombie, other)
            zombie.spring(point, SIGSTOP)
            app.wait_shared(other)
            app.wait_checkpoint()
            zombie.resume()
    app.verify()


def test_a_zombie_frozen_in_its_takeover_neither_keeps_the_partition_nor_reports_a_loss(app):
    with app.traffic.flowing():
        owner = app.start()
        app.wait_checkpoint()
        zombie = app.start(trap=("before_fence", SIGSTOP))
        for following in ("changelog_read", "takeover_open", None):
            zombie.wait_sprung()
            app.wait_shared(owner)
            app.wait_checkpoint()
            if following:
                zombie.arm(following, SIGSTOP)
            zombie.resume()
    app.verify()
    assert len(app.workers) == 2, app.logs()


def frozen_before_a_publish(app, without):
    """When it wakes, all input is in, so nothing would replace a stale bid."""
    with app.traffic.flowing():
        zombie = app.start(without=without).wait_ready()
        heir = app.start(without=without)
        app.wait_shared(zombie, heir)
        zombie.spring("before_publish", SIGSTOP)
    app.traffic.send()
    app.wait_shared(heir)
    app.wait_drained()
    return zombie


def test_the_output_does_not_end_on_a_zombies_bid(app):
    zombie = frozen_before_a_publish(app, without="")
    zombie.resume()
    eventually(lambda: "must be loaded again" in zombie.log, what=app.logs)
    app.verify()


def test_the_verifier_finds_a_zombies_bid_without_the_fence(app):
    zombie = frozen_before_a_publish(app, without="fence")
    zombie.arm("publish_committed", SIGKILL)
    zombie.resume()
    zombie.wait_sprung().process.wait(30)
    with pytest.raises(Violation) as violation:
        app.verify()
    assert {"sequence", "stale"} <= violation.value.kinds
