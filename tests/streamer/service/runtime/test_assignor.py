import random
from collections import Counter
from types import SimpleNamespace

from streamer.service.runtime.assignor import Assignor, Claim, share_state


def claim(owned=(), on_disk=(), url=""):
    return Claim(url, list(owned), list(on_disk))


def test_every_partition_gets_one_owner_and_loads_are_even_whatever_is_claimed():
    rng = random.Random(1)
    for _ in range(500):
        count = rng.randint(1, 20)
        claims = {
            f"m{number}": claim(*(rng.sample(range(25), rng.randint(0, 25)) for _ in range(2)))
            for number in range(rng.randint(1, 8))
        }
        owners = share_state(count, claims)
        loads = [Counter(owners.values())[member] for member in claims]
        assert sorted(owners) == list(range(count))
        assert max(loads) - min(loads) <= 1


def test_a_joining_worker_moves_only_the_partitions_that_it_takes():
    for count in range(1, 20):
        owners = share_state(count, {"m0": claim()})
        for size in range(2, 7):
            claims = {f"m{n}": claim(p for p in owners if owners[p] == f"m{n}") for n in range(size)}
            before, owners = owners, share_state(count, claims)
            assert [owners[p] for p in owners if owners[p] != before[p]] == [f"m{size - 1}"] * (count // size)


def test_a_restarted_worker_gets_the_partitions_on_its_disk():
    owners = share_state(4, {"a": claim(on_disk=[1, 2]), "b": claim(on_disk=[0, 3])})
    assert owners == {0: "b", 1: "a", 2: "a", 3: "b"}


def test_input_goes_only_to_its_subscribers_and_all_learn_the_owners_addresses():
    partitions = {"rows": {0, 1}, "auctions": {0, 1, 2}, "extra": {0, 1}}
    topics = {"a": {"rows", "auctions"}, "b": set(partitions)}
    assignors = {name: Assignor("rows", lambda name=name: claim(url=f"http://{name}")) for name in topics}
    members = {name: assignors[name].metadata(topics[name]) for name in topics}

    result = assignors["a"].assign(SimpleNamespace(partitions_for_topic=partitions.get), members)

    shares = {name: {tuple(place) for place in result[name].partitions()} for name in topics}
    assert sorted([*shares["a"], *shares["b"]]) == sorted((t, n) for t in partitions for n in partitions[t])
    assert {("extra", 0), ("extra", 1)} <= shares["b"]
    assignors["b"].on_assignment(result["b"])
    assert assignors["b"].owner_urls == {0: "http://a", 1: "http://b"}
