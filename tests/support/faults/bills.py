"""What campaigns were billed, by a count in whole micros that owes nothing to the product."""

import itertools
from collections import Counter, defaultdict


class Bills:
    def __init__(self, rng):
        self._rng, self._numbers = rng, itertools.count(1)
        self._micros, self._creditable = Counter(), defaultdict(list)
        self.clicks = Counter()  # by campaign, less those credited

    def impression(self, ad):
        """A candidate that was shown and pays by the impression names its cost."""
        self._micros[ad["campaign_id"]] += round(1000 * ad.get("cost_cpm", 0))

    def outcome(self, name, time, plain):
        """A click, or a credit. Half of the clicks have no id, so that only the offset check can tell a repeat."""
        number, cents, known = next(self._numbers), self._rng.randrange(5, 200), self._creditable[name]
        message = {"campaign_id": name, "type": "click", "time": time}
        if known and self._rng.random() < 0.25:
            identity, cents = known.pop()  # the newest, which it may overtake in another partition
            self._micros[name] -= 10_000 * cents
            self.clicks[name] -= 1
            return message | {"type": "retraction", "outcome_id": identity}
        self._micros[name] += 10_000 * cents
        self.clicks[name] += 1
        if number % 2 and not plain:
            known.append((f"click-{number}", cents))
            message["outcome_id"] = known[-1][0]
        return message | {"cost": cents / 100}

    def total(self, *names):
        return sum(self._micros[name] for name in names) / 1e6
