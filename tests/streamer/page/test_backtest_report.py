from dataclasses import replace

from tests.streamer.tools.backtest.logs import HATS, SHOES, SPEC, backtest, pinned, simulated

ODD = '<img src=x onerror=alert(1)>"靴'


def test_the_backtests_report_shows_its_figures_and_charts_and_ids_stay_text(visit, tmp_path):
    spec = replace(SPEC, campaigns=(replace(SHOES, campaign_id=ODD), HATS), auctions_per_day=400)
    auctions, outcomes = simulated(spec, hours=30)
    goals, path = [pinned(ODD, 0.1), pinned("hats", 12.0, daily_budget=2.0)], tmp_path / "report.html"
    lines = backtest(tmp_path, auctions, goals, outcomes, "--report", path, warm_up="20h").lines
    page = visit(path.as_uri(), viewport={"width": 390, "height": 800})
    assert (
        page.locator("h2").all_inner_texts() == ["total of 2", ODD, "hats"]
        and not page.locator("img").count()
    )
    spends = [lines[name]["tcpa"]["spend"] for name in (ODD, "hats")]
    assert page.locator("tr.tcpa td:nth-child(3)").all_inner_texts() == [
        f"{s:.3g}" for s in (sum(spends), *spends)
    ]
    charts = page.locator("section").last.locator("figure")
    assert charts.count() == 4 and "budget 2" in charts.first.inner_text()
    logged, tcpa = (
        charts.first.locator(f"circle.{side}").last.bounding_box()["y"] for side in ("logged", "tcpa")
    )
    assert logged < tcpa
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
