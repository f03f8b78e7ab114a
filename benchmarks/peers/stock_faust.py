"""The job in unmodified Faust: one agent sends rows keyed by campaign, another keeps tables on RocksDB."""

import asyncio

import faust
import uvloop

from benchmarks.peers import job
from benchmarks.peers.meter import Meter, Task


async def main(task: Task) -> None:
    meter, goals, done = Meter(task), task.goals(), asyncio.Event()
    app = faust.App(
        task.app_id,
        broker=[f"kafka://{server}" for server in task.bootstrap.split(",")],
        store="rocksdb://",
        datadir=task.state_folder,
        topic_partitions=task.partitions,
        topic_disable_leader=True,
        producer_linger=0.1,
        producer_max_batch_size=256 << 10,
        web_enabled=False,
    )
    rows = app.topic(f"{task.app_id}-rows", key_type=str, internal=True)
    recommendations = app.topic(task.output_topic, key_type=str)
    recents, landscapes = (
        app.Table(name, options={"driver": "rocksdict"}) for name in ("recent", "landscape")
    )

    @app.agent(app.topic(task.topic))
    async def to_rows(auctions):
        async for auction in auctions:
            meter.count_auction()
            for row in job.bounds(auction):
                await rows.send(key=row["campaign_id"], value=row)

    @app.agent(rows)
    async def update(stream):
        async for row in stream:
            campaign = row["campaign_id"]
            recents[campaign], due = job.remember(recents.get(campaign), row)
            if due:
                landscapes[campaign], recommendation = job.fold(
                    landscapes.get(campaign), due, goals[campaign]
                )
                if recommendation:
                    await recommendations.send(key=campaign, value=recommendation)
            if meter.count_row():
                done.set()

    await app.start()
    await done.wait()
    await app.producer.flush()
    await app.consumer.commit()
    meter.finish()
    await app.stop()


if __name__ == "__main__":
    uvloop.run(main(Task.from_arguments()))
