"""Goals for revenue that the log cannot serve."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import fmean, median

from streamer.tools.check.findings import Finding, listed
from streamer.tools.check.portfolios import goals_in_force
from streamer.tools.check.prices import times
from streamer.tools.check.sample import Sample

# Less than a factor of 100, so that cents and percentages are found.
FAR = 30.0


def check_revenue(sample: Sample) -> Iterator[Finding]:
    reported, predicted = _reported(sample), _predicted(sample)
    goals = goals_in_force(sample).items()
    wanting = {
        name for name, goal in goals if (goal.target_roas or goal.maximize == "revenue") and not goal.paused
    }
    if lacking := (wanting & sample.campaigns.keys()) - reported.keys() - predicted.keys():
        yield Finding(
            "warning" if "outcome" in sample.partial else "error",
            "no_revenue",
            f"The goal is for revenue in {listed(lacking)}, but there is no `predicted_revenue` and no `revenue`.",
            "Log `predicted_revenue` in the auctions, or send conversions with their `revenue`.",
        )
    ratios = {name: reported[name] / predicted[name] for name in reported.keys() & predicted.keys()}
    for odd in (
        {n: r for n, r in ratios.items() if FAR < r < 1e30},
        {n: r for n, r in ratios.items() if 1e-30 < r < 1 / FAR},
    ):
        if odd:
            what = (
                f"A conversion's `revenue` is {times(median(odd.values()))} the predicted, in {listed(odd)}."
            )
            yield Finding(
                "error", "revenue_scale", what, "Write both per conversion, in whole currency units."
            )


def conversion_worth(sample: Sample) -> dict[str, float]:
    """Each campaign's usual revenue of a conversion, where the sample tells it."""
    return _reported(sample) | _predicted(sample)


def _reported(sample: Sample) -> dict[str, float]:
    amounts = defaultdict(list)
    for outcome in sample.outcomes:
        if outcome.revenue and outcome.type != "click":
            amounts[str(outcome.campaign_id)].append(outcome.revenue / (outcome.count or 1))
    return {name: median(own) for name, own in amounts.items()}


def _predicted(sample: Sample) -> dict[str, float]:
    amounts = {
        name: [r for ad in ads if (r := ad.logged.predicted_revenue)]
        for name, ads in sample.campaigns.items()
    }
    return {name: fmean(own) for name, own in amounts.items() if own}
