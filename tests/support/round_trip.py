"""One run of files through `tcpa feed`, workers and `tcpa watch`, held against `tcpa replay`."""

import json
import subprocess
import sys
import uuid
from collections import Counter
from contextlib import ExitStack

import pytest

from tests.support.brute_force import START, market
from tests.support.worker import WorkerProcess, eventually, topic_flags


def tcpa(*arguments):
    command = [sys.executable, "-m", "streamer", *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return {advice["campaign_id"]: advice for advice in map(json.loads, output.splitlines())}


def assert_service_agrees_with_replay(broker, folder, workers, flags=(), model=()):
    auctions = market(7, 2000, pricing="mixed", days=1)
    files = {
        "auctions": auctions,
        "early": [{"campaign_id": "a", "target_cpa": 20}],
        "late": [{"campaign_id": "b", "target_cpa": 20, "strategy": "value", "daily_budget": 4}],
        "outcomes": [
            {"campaign_id": "a", "type": "click", "time": START + 3000 * i, "outcome_id": i % 20}
            for i in range(25)
        ],
    }
    for name, messages in files.items():
        (folder / name).write_text("".join(json.dumps(message) + "\n" for message in messages))
    auction_file, early, late, outcomes = (folder / name for name in files)
    expected = tcpa("replay", auction_file, "--goals", early, "--goals", late, "--outcomes", outcomes, *model)
    counts = Counter(ad.get("campaign_id") for auction in auctions for ad in auction["candidates"])
    topics = topic_flags(f"trip-{uuid.uuid4().hex[:8]}")
    # With no threshold, the last bid published is the present one.
    flags = [*topics, *flags, *model, "--min-interval=0s", "--bid-threshold=0"]

    def agrees(worker):
        found = {name: worker.campaign(name) for name in expected}
        return all(found.values()) and all(
            (advice["evidence"]["auctions"], advice["evidence"]["clicks"], advice["status"], advice["bid"])
            == (
                counts[name],
                20 * (name == "a"),
                expected[name]["status"],
                pytest.approx(expected[name]["bid"]),
            )
            for name, advice in found.items()
        )

    with ExitStack() as stack:
        running = [
            stack.enter_context(WorkerProcess(broker, folder / f"data-{n}", *flags)) for n in range(workers)
        ]
        for worker in running:
            worker.wait_ready()
        tcpa("feed", auction_file, "--goals", early, "--outcomes", outcomes, "--broker", broker, *topics)
        eventually(
            lambda: (running[0].campaign("b") or {}).get("evidence", {}).get("auctions") == counts["b"]
        )
        tcpa("feed", "--goals", late, "--broker", broker, *topics)
        eventually(lambda: all(map(agrees, running)), what=lambda: (running[0].campaign("a"), expected["a"]))

        def published_bids():
            published = tcpa("watch", "--no-follow", "--broker", broker, *topics)
            return {name: advice["bid"] for name, advice in published.items()}

        eventually(lambda: published_bids() == pytest.approx({name: expected[name]["bid"] for name in "ab"}))
        assert running[0].get("/campaigns/nobody")[0] == 404
        assert sum(worker.metric("tcpa_campaigns", status="no_goal") for worker in running) == 1
        assert [worker.stop() for worker in running] == [0] * workers

    with WorkerProcess(broker, folder / "empty", *flags) as worker:
        assert agrees(worker.wait_ready())
        assert worker.metric("tcpa_records_total") == 0
