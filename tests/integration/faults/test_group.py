"""Workers that come and go, and what their probes say meanwhile."""

import json

from tests.support.faults import topics
from tests.support.faults.verifier import read_topic
from tests.support.worker import eventually


def test_workers_started_together_on_missing_topics_survive_a_rolling_restart(deploy, broker):
    app = deploy(broker, partitions=3, create_topics=False, flags=["--partitions=3"])
    workers = [app.start() for _ in range(3)]
    app.wait_shared(*workers)
    topics.configure(
        app, "campaigns-changelog", segment_ms=200, min_cleanable_dirty_ratio=0.01, delete_retention_ms=0
    )
    with app.traffic.flowing():
        for worker in workers:
            assert worker.stop() == 0
            app.start(folder=worker.data_dir).wait_ready()
        assert app.workers[0].stop() == 0
        app.wait_shared(*app.workers)
    app.verify()
    firsts = [record for record in read_topic(broker, app.settings.changelog_topic) if record.offset() == 0]
    assert len(firsts) < 3, "the changelog was compacted, so the restores met gaps"


def test_a_worker_is_not_ready_while_it_recovers_and_others_may_join_and_leave(app):
    with app.traffic.flowing():
        first = app.start()
        app.wait_checkpoint()
        slow = app.start(trap=("takeover_writing", "hold")).wait_sprung()
        status, body = slow.get("/readyz")
        assert (status, len(json.loads(body)["restoring"])) == (503, 1)
        assert slow.get("/healthz")[0] == 200

        assert first.stop() == 0
        third = app.start().wait_ready()  # which may be given the partition that `slow` is restoring
        slow.resume()
        app.wait_shared(slow, third)

        slow.arm("fenced", "hold")
        assert third.stop() == 0
        assert slow.wait_sprung().stop() == 0, "a stop does not wait for a restore"
    app.start()
    app.verify()


def test_the_health_check_fails_while_a_restore_or_a_commit_is_stuck(app):
    def stalled():
        status, body = worker.get("/healthz")
        return " ".join(json.loads(body)["stalled"]) if status == 503 else ""

    with app.traffic.flowing():
        worker = app.start("--stall-timeout=3s", trap=("fenced", "hold")).wait_sprung()
        eventually(lambda: "the restore of state partition" in stalled())
        worker.resume()
        worker.wait_ready().spring("checkpoint_open", "hold")
        eventually(lambda: "the worker's loop" in stalled())
        assert worker.get("/readyz")[0] == 503
        worker.resume()
        eventually(lambda: worker.get("/healthz")[0] == 200)
    app.verify()
