"""Workers of this release on state that releases 1 and 2 wrote."""

import json
import shutil
from contextlib import closing
from signal import SIGKILL

import msgspec
import pytest
from click.testing import CliRunner

from streamer.cli import main
from streamer.kafka.topics import Topics
from streamer.service.state.packets import partition_of
from streamer.service.state.store import LocalStore, folder_of
from tests.fixtures import state_1, state_1_mature, state_2_flights
from tests.support.faults.verifier import read_topic, stored_state
from tests.support.worker import eventually, topic_flags


def identity(app, kind):
    return Topics(app.settings).describe([app.topic(kind)])[app.topic(kind)].identity


def adopted(app, key, value):
    """The one change to a fixture's bytes: the id of the rows topic, which Kafka chooses."""
    if key != b"m":
        return value
    fields = msgspec.msgpack.decode(value[1:]) | {"rows_identity": identity(app, "rows")}
    return value[:1] + msgspec.msgpack.encode(fields)


def install(app, changelogs, rows):
    producer = app.traffic.producer()
    for number, (changelog, own_rows) in enumerate(zip(changelogs, rows, strict=True)):
        for key, value in changelog:
            producer.produce(app.topic("campaigns-changelog"), adopted(app, key, value), key, number)
        for value in own_rows:
            producer.produce(app.topic("rows"), value, partition=number)
    app.traffic.flush(producer)


def answers_of(app, worker, names):
    """From the worker, and from the changelog that it leaves."""
    worker.wait_ready()
    app.wait_drained()
    return {name: worker.campaign(name) for name in names}, stored_state(app.settings)[0]


def kill_at(app, *points):
    for point in points:
        worker = app.start(folder=app.folder / "kept", trap=(point, SIGKILL)).wait_sprung()
        assert worker.process.wait(30) == -SIGKILL, point


def counts_of(answers):
    kinds = "auctions", "clicks", "conversions"
    return {name: {kind: answer["evidence"][kind] for kind in kinds} for name, answer in answers.items()}


@pytest.mark.parametrize("source", ["disk", "export"])
def test_goals_counts_and_bids_carry_over_from(app, source):
    data_dir, expected = app.folder / "data", state_1.expected()
    if source == "disk":
        install(app, state_1.load(state_1.CHANGELOG), state_1.load(state_1.PACKETS))
        shutil.copytree(state_1.DATA_DIR, data_dir)
        for number in range(2):
            with closing(LocalStore(folder_of(data_dir, number))) as store:
                meta = adopted(app, b"m", store.get(b"m"))
                store.write([(b"m", meta)], identity(app, "campaigns-changelog"), store.position()[1])
    else:
        flags = [f"--broker={app.broker}", *topic_flags(app.app_id)]
        result = CliRunner().invoke(main, ["state", "import", str(state_1.BACKUP), *flags])
        assert result.exit_code == 0, result.output
    worker = app.start(folder=data_dir)
    for answers in answers_of(app, worker, expected["counts"]):
        assert counts_of(answers) == expected["counts"]
        targets = {name: answer["target_cpa"] for name, answer in answers.items()}
        assert targets == {"shoes": 20, "a": 18, "b": 20, "c": None, "größe 42": 30, "new": 25}
        assert answers["shoes"]["bid"] == pytest.approx(expected["bids"]["shoes"], rel=0.05)
    assert "rebuilding" not in worker.log


def test_a_changelog_and_rows_in_flight_survive_kills_during_the_migration(app):
    old = state_1_mature.load()
    # Rows below a checkpoint's offset are never read.
    rows = [[b""] * offset + own for offset, own in zip(old["offset"], old["rows"], strict=True)]
    install(app, old["changelog"], rows)
    kill_at(app, "takeover_open", "takeover_committed", "checkpoint_open", "checkpoint_committed")
    for answers in answers_of(app, app.start(folder=app.folder / "kept"), old["answer"]):
        assert counts_of(answers) == state_1_mature.counts()
        for name, before in old["answer"].items():
            assert all(answers[name][field] == before[field] for field in ("target_cpa", "daily_budget"))
        spent = (found["shoes"]["evidence"]["spent_today"] for found in (answers, old["answer"]))
        assert next(spent) == pytest.approx(next(spent), rel=0.01)

    # A bid that the upgrade leaves where it was is not published again.
    producer = app.traffic.producer()
    for name in old["sequence"]:
        producer.produce(app.settings.goal_topic, json.dumps({"campaign_id": name, "target_cpa": 1}), name)
    app.traffic.flush(producer)

    def sequences():
        found = {name: [sequence] for name, sequence in old["sequence"].items()}
        for record in read_topic(app.broker, app.topic("bids"), "read_uncommitted"):
            found[record.key().decode()].append(json.loads(record.value())["sequence"])
        return all(len(own) > 1 for own in found.values()) and found

    assert all(own == sorted(set(own)) for own in eventually(sequences).values())
    assert {partition_of(name, 2) for name in old["answer"]} == {0, 1}
    formats = {
        record.value()[0]
        for record in read_topic(app.broker, app.topic("campaigns-changelog"))
        if record.value()
    }
    assert formats == {1, 3}


def test_the_spend_of_release_2_stays_whole_through_kills_during_the_migration(app):
    old = state_2_flights.load()
    install(app, old["changelog"], old["rows"])
    kill_at(app, "checkpoint_open", "checkpoint_committed")
    worker = app.start(folder=app.folder / "kept").wait_ready()
    eventually(lambda: (worker.campaign("left") or {}).get("portfolio"))
    for answers in answers_of(app, worker, state_2_flights.GOALS):
        state_2_flights.assert_whole(answers, old["applied"])
