import json

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import AdminClient

from streamer.cli import main
from streamer.kafka.embedded import embedded_broker
from tests.streamer.client.records import send


def auction(time=1_767_571_200, **fields):
    ad = {"campaign_id": "shoes", "bid_cpc": 1.0, "pctr": 0.01, "pcvr": 0.04} | fields
    return json.dumps({"time": time, "candidates": [ad, {"bid_cpm": 12}]})


def check(*words, **options):
    return CliRunner().invoke(main, ["check", *map(str, words)], catch_exceptions=False, **options)


def test_rejections_are_grouped_by_cause_with_an_example_and_a_remedy():
    lines = [auction(), *(auction(pctr=n) for n in (2, 3, 4)), auction("noon"), auction("dusk"), "{\x1b[2J"]
    result = check("-", input="\n".join(lines))
    percent, times, damaged, summary = result.stdout.split("\n\n")
    assert "Rejected 3 of 7 auctions" in percent and "not as percentages" in percent
    assert f"Example: standard input line 2: {lines[1]}" in percent
    assert "Rejected 2 of 7" in times and "line 7" in damaged and "\x1b" not in result.output
    assert (summary, result.exit_code) == ("Read 7 auctions. Found 3 errors and 0 warnings.\n", 1)


def test_only_the_sample_of_a_file_is_judged_and_the_summary_says_so():
    log = "\n".join([auction()] * 3 + ["{"])
    assert check("-", "--sample=3", input=log).stdout == "Read a sample of 3 auctions. Found nothing wrong.\n"
    assert check("-", "--sample=4", input=log).exit_code == 1


def test_a_file_that_cannot_be_read_is_a_finding_and_the_others_are_still_checked(tmp_path):
    (tmp_path / "goals.xlsx").write_bytes(b"PK\x03\x04")
    (tmp_path / "log.csv").write_text(
        "auction_id,time,campaign_id,bid_cpc,pctr\n1,5,a,1,0.1\n2,5,a,dear,0.1\n"
    )
    result = check(tmp_path / "log.csv", "--goals", tmp_path / "goals.xlsx", "--json")
    codes = [json.loads(line)["code"] for line in result.stdout.splitlines()]
    assert codes == ["unreadable", "rejected", "no_pcvr"] and "log.csv line 3" in result.stdout


def test_a_log_in_another_format_is_pointed_to_the_flag_and_read_with_it():
    bid = {"id": "b", "impid": "1", "price": 2.0, "cid": "shoes"}
    request = {"id": "r", "imp": [{"id": "1", "bidfloor": 0.5}]}
    log = json.dumps({"time": 5, "request": request, "responses": [{"id": "r", "seatbid": [{"bid": [bid]}]}]})
    assert "--log-format" in check("-", input=log).stdout
    result = check("-", "--log-format=openrtb", "--pctr-source=0.01", "--pcvr-source=0.1", input=log)
    assert result.stdout == "Read 1 auction. Found nothing wrong.\n"


@pytest.mark.parametrize(("flag", "level"), [("--create-topics", "warning"), ("--no-create-topics", "error")])
def test_a_broker_is_sampled_from_its_newest_records_and_no_topic_is_made(flag, level):
    with embedded_broker() as broker:
        send(broker, "auction-events", *[(None, "{")] * 5, *[(None, auction())] * 8, partition=0)
        send(broker, "auction-events", *[(None, auction())] * 2, partition=1)
        goals = [(b"shoes", {"campaign_id": "shoes", "target_cpa": target}) for target in (-1, 25)]
        send(broker, "campaign-goals", *goals)
        result = check("--broker", broker, "--sample=10", "--json", flag)
        topics = AdminClient({"bootstrap.servers": broker}).list_topics(timeout=10).topics
    findings = [(found["level"], found["code"]) for found in map(json.loads, result.stdout.splitlines())]
    assert findings == [(level, "missing_topic"), ("warning", "old_auctions")]
    assert result.stderr.startswith("Read a sample of 10 auctions, 1 goal.")
    assert topics.keys() == {"auction-events", "campaign-goals"}
