"""Data folders that are lost, damaged, full or shared."""

import shutil
from signal import SIGKILL

from tests.support.faults.disks import flip_bytes, small_disk
from tests.support.worker import eventually


def stopped_after_some_input(app):
    app.traffic.send(2000)
    worker = app.start()
    app.wait_drained()
    assert worker.stop() == 0
    app.traffic.send()
    return worker.data_dir


def test_a_wiped_folder_and_one_that_does_not_open_are_rebuilt(app):
    folder = stopped_after_some_input(app)
    shutil.rmtree(folder / "campaigns-0.db")
    (folder / "campaigns-1.db" / "CURRENT").write_bytes(b"rubbish")
    worker = app.start(folder=folder)
    app.verify()
    assert "campaigns-1.db is damaged" in worker.log


def test_damage_found_after_the_restore_is_rebuilt(app):
    folder = stopped_after_some_input(app)
    for store in folder.glob("campaigns-*.db"):
        flip_bytes(max(store.glob("*.sst"), key=lambda path: path.stat().st_size))
    worker = app.start(folder=folder)
    app.verify()
    assert "must be loaded again: the data folder" in worker.log


def test_a_full_disk_stops_the_worker_with_a_remedy_and_loses_nothing(app):
    with small_disk(app.folder / "disk") as (fill, free):
        # The worker's log lies beside the folder that it is given, and must not be on the full disk.
        (folder := app.folder / "link").symlink_to(app.folder / "disk")
        with app.traffic.flowing(1000):
            worker = app.start(folder=folder, without="write_buffer").wait_ready()
            app.wait_checkpoint()
            fill(worker)
            assert "Free some space" in worker.refusal()
        free()
        app.start(folder=folder)
        app.verify()


def test_a_second_worker_on_one_folder_is_refused_and_the_first_goes_on(app):
    with app.traffic.flowing():
        first = app.start()
        eventually(lambda: first.get("/healthz")[0])
        assert "give each its own --data-dir" in app.start(folder=first.data_dir).refusal()
    app.verify()
    assert first.stop(SIGKILL) == -SIGKILL
