"""The job in Quix Streams: expand, `group_by`, a stateful step on RocksDB with its changelog, `to_topic`."""

from quixstreams import Application, State

from benchmarks.peers import job
from benchmarks.peers.meter import Meter, Task


def main(task: Task) -> None:
    meter, goals = Meter(task), task.goals()
    app = Application(
        broker_address=task.bootstrap,
        consumer_group=task.app_id,
        auto_offset_reset="earliest",
        state_dir=task.state_folder,
        producer_extra_config={"linger.ms": 100},
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        loglevel="WARNING",
    )

    def to_rows(auction: dict) -> list[dict]:
        meter.count_auction()
        return job.bounds(auction)

    def update(row: dict, state: State) -> dict | None:
        recent, due = job.remember(state.get("recent"), row)
        state.set("recent", recent)
        recommendation = None
        if due:
            landscape, recommendation = job.fold(state.get("landscape"), due, goals[row["campaign_id"]])
            state.set("landscape", landscape)
        if meter.count_row():
            app.stop()
        return recommendation

    rows = app.dataframe(app.topic(task.topic)).apply(to_rows, expand=True).group_by("campaign_id")
    rows.apply(update, stateful=True).filter(bool).to_topic(app.topic(task.output_topic))
    app.run()  # returns after a last checkpoint
    meter.finish()


if __name__ == "__main__":
    main(Task.from_arguments())
