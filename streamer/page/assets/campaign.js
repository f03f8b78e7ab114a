// One campaign: its headline figures, notices, charts and tables.
"use strict";

function figure(name, value, ...notes) {
  return element("div", {}, element("dt", {}, name), element("dd", { class: "value" }, value),
    ...notes.filter(Boolean).map((note) => element("dd", { class: "note" }, note)));
}

function headlineFigures({ bid, bid_unit, forecast, interval, target_cpa, daily_budget, evidence }) {
  const likely = (range, show) => range && `Likely ${show(range[0])} to ${show(range[1])}`;
  return [
    figure("Recommended bid", bid == null ? "None" : format.money(bid), bid != null && UNITS[bid_unit],
      forecast?.win_rate != null && `Wins ${format.percent(forecast.win_rate)} of auctions`),
    figure("Conversions a day", format.count(forecast?.conversions), likely(interval?.conversions, format.count),
      forecast && `From ${format.count(forecast.clicks)} clicks`),
    figure("Cost per conversion", format.money(forecast?.cpa), likely(interval?.cpa, format.money),
      target_cpa != null && `Target ${format.money(target_cpa)}`),
    figure("Spend a day", format.money(forecast?.spend),
      daily_budget == null ? "No budget limit" : `Budget ${format.money(daily_budget)}`,
      evidence.spent_today != null && `${format.money(evidence.spent_today)} spent today`),
  ];
}

const MEASURE_NAMES = Object.values(MEASURES).map(({ name }) => name);
const measureCells = (point) => Object.entries(MEASURES).map(([key, { show }]) => show(point[key]));

function contextTable({ contexts, bid }) {
  const largestFirst = [...contexts].sort((a, b) => b.forecast.spend - a.forecast.spend);
  const differ = contexts.some((context) => context.bid !== bid);
  const own = (context) => (differ ? [format.money(context.bid), format.count(context.forecast_at_bid?.conversions)] : []);
  return table(["Context", ...MEASURE_NAMES, ...(differ ? ["Its own best bid", "Conversions at that bid"] : [])],
    largestFirst.map((context) => [element("bdi", {}, context.context), ...measureCells(context.forecast), ...own(context)]));
}

/** `view` has the recommendation `r`, the what-if's `curves`, and the scenario `tried` or its `refusal`. */
function showCampaign(view, state, live) {
  const { r, curves, tried } = view;
  document.title = `${r.campaign_id} · tcpa`;
  fill("name", r.campaign_id);
  fill("badge", badge(r.status));
  fill("as-of", Date.parse(r.time) > 0 && `As of ${format.time(r.time)}`);
  fill("summary", summaryOf(r));
  fill("figures", ...headlineFigures(r));
  const tryLink = (changes) =>
    element("a", { href: address.with({ campaign: r.campaign_id, ...changes }) }, `Try the higher ${changes.budget ? "budget" : "target"}`);
  fill("notices",
    ...cautionsOf(r, tried ? null : curves.recommendation.bid, live).map((caution) => notice(...caution)),
    ...adviceOf(r).map(([title, text, changes]) => notice("info", title, text, " ", tryLink(changes))));

  const points = curves.by_bid;
  byId("bid-charts").hidden = byId("what-if").hidden = !points.length;
  fill("landscape-hint", points.length
    ? "A higher bid wins more auctions, and pays more for them. Point at a chart to read its figures."
    : "The charts appear once the campaign has been in auctions that a bid could win.");
  if (points.length) {
    drawBidCharts(points, r, tried?.forecast);
    fill("bid-table", table([`Bid ${UNITS[r.bid_unit]}`, ...MEASURE_NAMES],
      points.map((point) => [format.money(point.bid), ...measureCells(point)])));
    showWhatIf(view, state, live);
  }
  byId("contexts").hidden = r.contexts.length < 2;
  fill("context-table", contextTable(r));
  fill("evidence", ...evidenceOf(r).map((line) => element("li", {}, line)));
}
