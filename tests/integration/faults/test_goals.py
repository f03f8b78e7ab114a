"""Portfolios, exclusions, deletions and a new half-life, on running workers."""

import json
from signal import SIGKILL

import pytest
from click.testing import CliRunner

from streamer.cli import main
from tcpa_core import Engine
from tcpa_core.times import DAY, format_time
from tests.support.brute_force import START, duel
from tests.support.faults.verifier import read_topic, stored_state
from tests.support.shop import MEMBERS, PORTFOLIO, member_goals, shop, spend
from tests.support.worker import eventually, topic_flags


def tcpa(app, *arguments, status=0):
    result = CliRunner().invoke(main, [*arguments, f"--broker={app.broker}", *topic_flags(app.app_id)])
    assert result.exit_code == status, result.output
    return result


def send(app, kind, messages):
    for message in messages:
        app.traffic.produce(kind, message, message.get("campaign_id"), partition=0)
    app.traffic.flush()


def streams(app):
    found = {}
    for record in read_topic(app.broker, app.topic("bids")):
        found.setdefault(record.key().decode(), []).append(record.value() and json.loads(record.value()))
    return found


def wait_published(app, check):
    """Until `check` accepts the last record of each campaign, and returns those."""

    def last():
        return {name: stream[-1] for name, stream in streams(app).items()}

    return eventually(lambda: (found := last()) and check(found) and found, 60, lambda: (last(), app.logs()))


def test_a_portfolio_across_workers_bids_as_the_engine_and_keeps_its_budget_through_a_death(app):
    # Every review publishes, and at the bid that the state alone calls for.
    flags = "--max-step=1000", "--bid-threshold=0", "--ttl=10m", "--min-interval=0"
    engine, owners = Engine(), app.wait_shared(app.start(*flags), app.start(*flags))
    for goal in member_goals():
        engine.set_goal(goal)
    send(app, "goals", member_goals())
    engine.add_auctions(shop())
    send(app, "auctions", shop())

    def are_orphans(last):
        return [(one["status"], one["bid"]) for one in last.values()] == [("no_portfolio", None)] * 3

    wait_published(app, are_orphans)
    engine.set_goal(PORTFOLIO)
    tcpa(app, "goal", "set", "portfolio:shop", "--maximize=conversions", "--daily-budget=40")
    spent = 0.0
    for step, first in enumerate(range(2_883, 2 * 2_880, 360)):
        bids = {name: engine.recommend(name).bid for name in MEMBERS}
        wait_published(
            app, lambda last, bids=bids: {name: last[name]["bid"] for name in last} == pytest.approx(bids)
        )
        if step == 3:
            owners[0].stop(SIGKILL)
        engine.add_auctions(auctions := shop(first, 360, bids))
        send(app, "auctions", auctions)
        spent += spend(auctions)
    assert 0.95 < spent / PORTFOLIO["daily_budget"] < 1.05
    tcpa(app, "goal", "remove", "portfolio:shop")
    wait_published(app, are_orphans)


def test_a_span_is_excluded_for_every_campaign_and_learned_from_again(app):
    """On the second of three days, conversions are reported three times."""
    app.start("--max-step=1000", "--bid-threshold=0", "--min-interval=0")
    names, span = ["shoes", "boots"], {"start": format_time(START + DAY), "end": format_time(START + 2 * DAY)}
    goals, prices = [{"campaign_id": name, "target_cpa": 2.5} for name in names], range(50, 2_050, 50)
    auctions = [a for name in names for a in duel([*prices] * 27, name, START, 240, pctr=0.5, pcvr=0.2)]
    auctions.sort(key=lambda auction: auction["time"])
    outcomes = [
        {"campaign_id": name, "type": "conversion", "time": time + 60, "auction_time": time}
        for name in names
        for time in range(START, START + 3 * int(DAY), 9_600)
        for _ in range(3 if DAY <= time - START < 2 * DAY else 1)
    ]
    engine = Engine()
    for goal in goals:
        engine.set_goal(goal)
    engine.add_auctions(auctions)
    engine.add_outcomes(outcomes)
    for kind, messages in ("auctions", auctions), ("outcomes", outcomes), ("goals", goals):
        send(app, kind, messages)

    def agreed_bids():
        """The priors of another partition follow a moment later, and count from a campaign's next auctions."""
        more = [
            a for name in names for a in duel(prices[::5], name, auctions[-1]["time"], 0, pctr=0.5, pcvr=0.2)
        ]
        engine.add_auctions(more)
        send(app, "auctions", more)
        app.wait_drained()
        found = {name: stream[-1]["bid"] for name, stream in streams(app).items()}
        return found == pytest.approx({name: engine.recommend(name).bid for name in names}) and found

    bids = [eventually(agreed_bids)["shoes"]]
    for exclusions, flags in ([span], []), ([], ["--undo"]):
        engine.set_goal({"portfolio_id": "*", "exclusions": exclusions})
        tcpa(app, "goal", "exclude", *span.values(), *flags)
        bids.append(eventually(agreed_bids)["shoes"])
    assert bids[1] < 0.8 * min(bids[0], bids[2])


def test_idle_campaigns_are_deleted_when_asked_and_whole_through_a_kill(app):
    worker = app.start()
    send(app, "goals", [{"campaign_id": name, "target_cpa": 20} for name in ("shoes", "boots")])
    send(app, "auctions", [a for name in ("shoes", "boots", "socks") for a in duel([4, 16] * 40, name)])
    wait_published(app, lambda last: [one["evidence"]["auctions"] for one in last.values()] == [80, 80])
    send(app, "auctions", duel([8], "boots", START + 40 * DAY))
    app.wait_drained()

    assert "no campaign 'hats'" in tcpa(app, "state", "delete", "boots", "hats", status=1).output
    assert tcpa(app, "state", "delete", "--idle-for=30d", "--dry-run").stdout == "shoes\nsocks\n"
    assert app.unread() == {} and stored_state(app.settings)[0].keys() == {"shoes", "boots", "socks"}
    worker.arm("checkpoint_open", SIGKILL)
    tcpa(app, "state", "delete", "--idle-for=30d")
    worker.wait_sprung().process.wait(30)
    worker = app.start(folder=worker.data_dir)
    wait_published(app, lambda last: last["shoes"] is None)
    app.wait_drained()
    left = {
        name: (one["target_cpa"], one["evidence"]["auctions"])
        for name, one in stored_state(app.settings)[0].items()
    }
    assert left == {"shoes": (20, 0), "boots": (20, 81)}
    assert worker.wait_ready().campaign("socks") is None and streams(app)["shoes"][-1] is None

    send(app, "auctions", duel([8], "shoes", START + 40 * DAY))
    wait_published(app, lambda last: last["shoes"] and last["shoes"]["evidence"]["auctions"] == 1)
    sequences = [one["sequence"] for one in streams(app)["shoes"] if one]
    assert sequences == sorted(set(sequences))


def test_a_portfolio_keeps_what_its_deleted_member_spent_and_one_order_stops_everyone(app):
    app.start()
    names = [f"c{number}" for number in range(200)]
    flight = {"maximize": "conversions", "total_budget": 1_000, "start": START, "end": START + 60 * DAY}
    send(app, "goals", [{"campaign_id": name, "portfolio_id": "p"} for name in ("ended", *names)])
    app.traffic.produce("goals", {"portfolio_id": "p"} | flight, "portfolio:p", 0)
    send(app, "outcomes", [{"campaign_id": "ended", "type": "click", "time": START + 9, "cost": 899}])
    send(app, "auctions", [auction for name in names for auction in duel([40], name, START + DAY)])
    wait_published(app, lambda last: len(last) == 201 and all(one["portfolio"] for one in last.values()))
    app.wait_drained()
    tcpa(app, "state", "delete", "ended")
    eventually(lambda: None in streams(app)["ended"])
    app.wait_drained()
    assert stored_state(app.settings)[0]["c0"]["portfolio"]["achieved"]["billed"] == 899

    tcpa(app, "goal", "set", "portfolio:*", "--paused")
    wait_published(app, lambda last: {last[name]["status"] for name in names} == {"paused"})

    def orders():
        beats = read_topic(app.broker, app.settings.heartbeat_topic)
        return {beat.key(): json.loads(beat.value())["order"] for beat in beats}

    eventually(lambda: set(orders().values()) == {"paused"}, what=orders)


def test_the_half_life_changes_one_worker_at_a_time_with_no_loss(app):
    """The traffic spans seconds, so the curves are the same under both."""
    with app.traffic.flowing():
        old = app.start().wait_ready()
        app.wait_checkpoint()
        app.wait_shared(old, app.start("--half-life=72h"))
        app.wait_checkpoint()
        assert old.stop() == 0
    app.verify()
