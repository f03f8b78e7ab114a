"""Every rule, firing and not firing, as promtool evaluates it. Series have a sample a minute."""

import re

import pytest
import yaml

from tests.deploy.files import DEPLOY, RULES, run_tool

WORKER = {"instance": "a"}
AUCTIONS, GOALS = 'tcpa_records_total{kind="auction"}', 'tcpa_records_total{kind="goal"}'
BAD = 'tcpa_rejected_records_total{kind="auction",reason="invalid"}'
BAD_GOALS = 'tcpa_rejected_records_total{kind="goal",reason="invalid"}'
PAST_LIMIT = 'tcpa_rejected_records_total{kind="auction",reason="campaign_limit"}'
LAG, ROWS_LAG = 'tcpa_lag_records{kind="auction"}', 'tcpa_lag_records{kind="rows"}'
LOST = 'tcpa_expired_records_total{kind="auction"}'
JUMP, SILENT = 'tcpa_held_campaigns{hold="price_jump"}', 'tcpa_held_campaigns{hold="tracking_silent"}'
MISSING = 'tcpa_held_campaigns{hold="auctions_missing"}'
FLOOD = 'tcpa_held_campaigns{hold="conversion_flood"}'
STARTED, PROGRESS = "process_start_time_seconds", "tcpa_last_progress_timestamp_seconds"
RELOADS, EXPIRED = "tcpa_partition_reloads_total", "tcpa_expired_recommendations"
REPEATED = "tcpa_repeated_auction_seconds"
WITHIN, OVER, UNDER, UNKNOWN = (
    f'tcpa_daily_spend{{cost="{cost}"}}' for cost in ("within", "over", "under", "unknown")
)
OVERRUNS = "tcpa_budget_overruns"
CAPPED, FREE = 'tcpa_planned_spend{bid="at_ceiling"}', 'tcpa_planned_spend{bid="under_ceiling"}'
BUSY = {AUCTIONS: "0+60000x90"}
LONG_UP = {STARTED: "-9000x90"}


def on_b(series):
    return series.replace("{", '{instance="b",') if "{" in series else series + '{instance="b"}'


# By alert: the situation, its series, the minute to look at, and the labels of the alert if it fires.
CASES = {
    "TcpaNoWorkers": [
        ("all are down", {"up": "0x5", on_b("up"): "0x5"}, 3, {}),
        ("none is discovered", {}, 3, {}),
        ("one is left", {"up": "0x5", on_b("up"): "1x5"}, 3, None),
    ],
    "TcpaWorkerDown": [
        ("one of two is down", {"up": "1 0x5", on_b("up"): "1x5"}, 3, WORKER),
        ("a quick restart", {"up": "1 0 0 1"}, 2, None),
        ("another job is down", {'up{job="other"}': "0x5"}, 3, None),
    ],
    "TcpaWorkerRestarting": [
        ("a crash loop", {STARTED: "0 0 stale 170 stale 290 stale _ 470"}, 9, WORKER),
        ("a rollout and its undoing", {STARTED: "0 0 100x3 340x9"}, 12, None),
    ],
    "TcpaStalled": [
        ("progress stops", {PROGRESS: "0 59 60x5"}, 4, WORKER),
        ("progress goes on", {PROGRESS: "-1+60x9"}, 8, None),
        ("it is down instead", {PROGRESS: "0 59 stale"}, 4, None),
    ],
    "TcpaPartitionsReloading": [
        ("again and again", {RELOADS: "0 1 1 2 2 3"}, 5, WORKER),
        ("eight at once", {RELOADS: "0 8x9"}, 9, None),
        ("twice, with a restart between", {RELOADS: "0 4 0 4"}, 3, None),
    ],
    "TcpaLagging": [
        ("minutes behind", BUSY | {LAG: "200000x12"}, 10, WORKER | {"kind": "auction"}),
        ("nothing is read", {AUCTIONS: "7x12", LAG: "2000x12"}, 10, WORKER | {"kind": "auction"}),
        ("rows pile up", BUSY | {ROWS_LAG: "2000x12"}, 10, WORKER | {"kind": "rows"}),
        ("seconds behind", BUSY | {LAG: "20000x12"}, 10, None),
        ("a few records in a quiet stream", {AUCTIONS: "7x12", LAG: "3x12"}, 10, None),
        ("a short burst", BUSY | {LAG: "0x6 200000x2 0"}, 9, None),
    ],
    "TcpaNoAuctions": [
        ("the exchange stops", {AUCTIONS: "0 500x15", GOALS: "0+1x15"}, 12, {}),
        ("one worker has no partition", BUSY | {on_b(AUCTIONS): "0x15"}, 12, None),
    ],
    "TcpaDeadLetters": [
        ("1% is bad", BUSY | {BAD: "0+600x20"}, 10, {"kind": "auction", "reason": "invalid"}),
        ("a stray record", BUSY | {BAD: "0+1x20"}, 10, None),
        (
            "one goal among many",
            LONG_UP | {GOALS: "0+9000x20", BAD_GOALS: "0 0 1x20"},
            10,
            {"kind": "goal", "reason": "invalid"},
        ),
        (
            "a goal before the first scrape",
            {STARTED: "0x30", GOALS: "9x30", BAD_GOALS: "1x30"},
            10,
            {"kind": "goal", "reason": "invalid"},
        ),
        ("a goal long ago", {STARTED: "0x30", GOALS: "9x30", BAD_GOALS: "0 1x30"}, 20, None),
    ],
    "TcpaMostlyRejected": [
        ("60% is bad", BUSY | {BAD: "0+36000x20"}, 10, {"kind": "auction"}),
        ("40% is bad", BUSY | {BAD: "0+24000x20"}, 10, None),
        ("a trickle of bad goals", {GOALS: "0+1x20", BAD_GOALS: "0+1x20"}, 10, None),
        ("campaigns past the limit", BUSY | {PAST_LIMIT: "0+60000x20"}, 10, None),
    ],
    "TcpaRecordsExpiredUnread": [
        ("while running", LONG_UP | {LOST: "0 0 40x9"}, 5, WORKER | {"kind": "auction"}),
        ("before the first scrape", {STARTED: "0x9", LOST: "40x9"}, 5, WORKER | {"kind": "auction"}),
        ("over an hour ago", {STARTED: "0x90", LOST: "0 40x90"}, 70, None),
        ("a clean start", {STARTED: "0x9", LOST: "0x9"}, 5, None),
    ],
    "TcpaAuctionsSentAgain": [
        ("twelve hours", {REPEATED: "0 43200x5", on_b(REPEATED): "0 43200x5"}, 2, {}),
        ("retried batches, as two workers see them", {REPEATED: "1200x5", on_b(REPEATED): "1200x5"}, 2, None),
    ],
    "TcpaRecommendationsExpired": [
        ("they stay expired", {EXPIRED: "2x9", on_b(EXPIRED): "1x9"}, 6, {"$value": "3"}),
        ("they are renewed after a restart", {EXPIRED: "9 9 9 0x9"}, 6, None),
    ],
    "TcpaPriceJump": [
        ("bids are held", {JUMP: "4x5", SILENT: "1x5"}, 2, {"$value": "4"}),
        ("another hold", {JUMP: "0x5", SILENT: "4x5"}, 2, None),
    ],
    "TcpaTrackingSilent": [
        ("outcomes stay away", {SILENT: "2x20", JUMP: "1x20"}, 16, {"$value": "2"}),
        ("they were only late", {SILENT: "2x9 0x9", JUMP: "1x20"}, 16, None),
    ],
    "TcpaAuctionsMissing": [
        ("they stay away", {MISSING: "2x20", on_b(MISSING): "1x20", FLOOD: "1x20"}, 16, {"$value": "3"}),
        ("they were only late", {MISSING: "2x9 0x9", FLOOD: "1x20"}, 16, None),
    ],
    "TcpaConversionFlood": [
        ("a tag fires again and again", {FLOOD: "2x9", MISSING: "1x9"}, 6, {"$value": "2"}),
        ("the auctions were a moment behind", {FLOOD: "2 2 0x9", MISSING: "1x9"}, 6, None),
    ],
    "TcpaBudgetPassed": [
        ("on two workers", {OVERRUNS: "2x5", on_b(OVERRUNS): "1x5"}, 2, {"$value": "3"}),
        ("a budget is cut and raised again", {OVERRUNS: "0 1 0x5"}, 2, None),
    ],
    "TcpaSpendAtCeiling": [
        ("30% of two workers' spend", {CAPPED: "300x40", on_b(FREE): "700x40"}, 35, {}),
        ("all of a small worker's", {CAPPED: "100x40", FREE: "0x40", on_b(FREE): "900x40"}, 35, None),
        ("no bids", {CAPPED: "0x40", FREE: "0x40"}, 35, None),
    ],
    "TcpaOverTarget": [
        ("30% of two workers' spend", {OVER: "300x70", on_b(WITHIN): "700x70", UNKNOWN: "9000x70"}, 65, {}),
        ("all of a small worker's", {OVER: "100x70", on_b(OVER): "0x70", on_b(WITHIN): "900x70"}, 65, None),
        ("budgets keep most under", {OVER: "200x70", WITHIN: "100x70", UNDER: "700x70"}, 65, None),
        ("while partitions move", {OVER: "200x70", WITHIN: "800x50 0x9 800x9"}, 60, None),
        ("no outcomes", {OVER: "0x70", WITHIN: "0x70", UNKNOWN: "500x70"}, 65, None),
    ],
}


def with_target(series):
    name, _, labels = series.rstrip("}").partition("{")
    labels = {"job": "tcpa"} | WORKER | dict(re.findall(r'(\w+)="(\w+)"', labels))
    return name + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"


def expected_alert(rule, facts):
    """Raises KeyError if the summary names a label that the alert does not have."""
    labels = {"job": "tcpa"} | rule["labels"] | {key: text for key, text in facts.items() if key != "$value"}
    summary = re.sub(
        r"{{ (?:\$labels\.)?(\S+) }}", lambda name: facts[name[1]], rule["annotations"]["summary"]
    )
    return {"exp_labels": labels, "exp_annotations": rule["annotations"] | {"summary": summary}}


@pytest.mark.parametrize("alert", RULES)
def test_an_alert_fires_when_it_should_and_only_then(alert, tmp_path):
    assert {facts is None for *_, facts in CASES[alert]} == {True, False}
    tests = [
        {
            "name": situation,
            "interval": "1m",
            "input_series": [
                {"series": with_target(name), "values": values} for name, values in series.items()
            ],
            "alert_rule_test": [
                {
                    "alertname": alert,
                    "eval_time": f"{minute}m",
                    "exp_alerts": [] if facts is None else [expected_alert(RULES[alert], facts)],
                }
            ],
        }
        for situation, series, minute, facts in CASES[alert]
    ]
    suite = {
        "rule_files": [str(DEPLOY / "prometheus/alerts.yml")],
        "evaluation_interval": "15s",
        "tests": tests,
    }
    (tmp_path / "suite.yml").write_text(yaml.safe_dump(suite))
    assert "SUCCESS" in run_tool("promtool", "test", "rules", tmp_path / "suite.yml")
