// A recommendation in plain words.
"use strict";

const SHORT_UNITS = { cpc: "/click", cpm: " CPM", conversion: "/conversion" };
const UNITS = { cpc: "per click", cpm: "per 1,000 impressions", conversion: "per predicted conversion" };

/** Each status: its name, its tone, and what it means for the recommendation `r`. */
const STATUSES = {
  on_target: ["On target", "good", (r) =>
    `This bid buys the most conversions that the target of ${format.money(r.target_cpa)} each allows.`],
  inventory_limited: ["Winning all it can", "good", () =>
    "The campaign wins all the auctions it can, within its target. To grow it needs wider targeting, not a higher bid."],
  budget_limited: ["Budget limited", "warn", (r) =>
    r.bid == null
      ? "The daily budget is too small for any bid that wins and meets the target."
      : "The budget runs out before the target does, so the bid is lowered to make it last the day."],
  budget_exhausted: ["Budget spent", "warn", () =>
    "Today's budget is spent. Bidding starts again at midnight in the campaign's time zone."],
  bid_limited: ["Bid limited", "warn", () =>
    "The best bid lies outside the goal's minimum or maximum bid. A minimum can push the CPA or the spend past the goal; a maximum costs conversions."],
  target_unreachable: ["Target too low", "bad", (r) =>
    `No bid wins conversions for as little as the target of ${format.money(r.target_cpa)} each.`],
  learning: ["Learning", "info", (r) =>
    r.bid == null
      ? "There are too few auctions or conversions to recommend a bid yet."
      : "There are few auctions or conversions so far. This is a starting bid; expect it to move."],
  stale: ["Out of date", "warn", () =>
    "This campaign has been in no auction for a long while, so these figures describe an earlier market. Check that it is still running."],
  paused: ["Paused", "plain", () => "The campaign is paused, so no bid is recommended."],
  no_goal: ["No goal", "plain", () =>
    "This campaign has no target CPA, so no bid is recommended. Try a target below to see what it would buy."],
};

const HOLDS = {
  price_jump: ["Bid on hold.",
    "Prices have just changed many times over, which is more often a fault in the data than a real market. The bid is held until they settle."],
  tracking_silent: ["Tracking has gone quiet.",
    "Clicks or conversions are no longer being reported, so the rates learned earlier stay in use. Check the campaign's tracking."],
};

const statusName = (status) => STATUSES[status]?.[0] ?? status;
const badge = (status) => element("span", { class: `badge ${STATUSES[status]?.[1] ?? "plain"}` }, statusName(status));
const summaryOf = (r) => STATUSES[r.status]?.[2](r) ?? "";

/** Upwards to four digits, so that the figure shown is enough. */
function roundUp(value) {
  const step = 10 ** (Math.floor(Math.log10(value)) - 3);
  return Number((Math.ceil(value / step - 1e-9) * step).toPrecision(4));
}

/** Each piece of advice: a title, a sentence, and the change to the goal that tries it. */
function adviceOf({ advice, daily_budget, target_cpa }) {
  if (advice?.daily_budget) {
    const budget = roundUp(advice.daily_budget);
    const keep = advice.target_cpa
      ? ` Or keep the budget, which buys conversions at about ${format.money(advice.target_cpa)} each.`
      : "";
    const text = `Raise the daily budget from ${format.money(daily_budget)} to ${format.money(budget)} to buy all the conversions that the target of ${format.money(target_cpa)} allows.${keep}`;
    return [["Room to grow.", text, { budget, target: null }]];
  }
  if (!advice?.target_cpa) return [];
  const target = roundUp(advice.target_cpa);
  const text = `The lowest CPA that any bid reaches is about ${format.money(target)}. A higher target buys more.`;
  return [["Raise the target.", text, { target, budget: null }]];
}

/** What the manager should know besides the status. `settled` is the bid that no guard restrains, if known. */
function cautionsOf(r, settled, live) {
  const found = [];
  if (r.hold) found.push(["warn", ...(HOLDS[r.hold] ?? ["On hold.", r.hold])]);
  if (r.exploring) {
    found.push(["info", "Exploring.", r.status === "target_unreachable"
      ? "The poor results so far may be bad luck, so a small bid keeps the campaign learning."
      : "The log shows nothing above the present bid, so the bid is raised a little at a time to learn what lies there."]);
  } else if (r.bid && settled && !r.hold && r.evidence.spent_today == null && Math.abs(settled / r.bid - 1) > 0.1) {
    found.push(["info", "Moving in steps.", `Each change of the bid is limited in size. It is on its way to ${format.money(settled)}.`]);
  }
  if (live && r.bid != null && Date.parse(r.expires) < Date.now()) {
    found.push(["warn", "Expired.", `The newest auction read is from ${format.time(r.time)}, so bidders no longer use this bid.`]);
  }
  return found;
}

function evidenceOf({ evidence: e, bid_unit, default_pcvr, interval }) {
  const differs = (factor) => Math.abs(factor - 1) >= 0.05;
  const side = (factor) => `${format.percent(Number(Math.abs(factor - 1).toFixed(2)))} ${factor > 1 ? "above" : "below"}`;
  return [
    `${format.counted(e.auctions, "auction")} that this campaign took part in.`,
    e.clicks || e.conversions
      ? `${format.counted(e.clicks, "click")} and ${format.counted(e.conversions, "conversion")} reported.`
      : "No clicks or conversions are reported, so the forecast relies on predicted rates alone.",
    e.market_share > 0 && `${format.percent(e.market_share)} of the forecast is borrowed from the whole market, until the campaign has more auctions of its own.`,
    differs(e.click_factor) && `Clicks run ${side(e.click_factor)} their prediction. The forecast allows for it.`,
    differs(e.conversion_factor) && `The conversion rate runs ${side(e.conversion_factor)} its prediction. The forecast allows for it.`,
    differs(e.price_factor) && `The prices charged run ${side(e.price_factor)} what the rivals' bids imply. The forecast allows for it.`,
    e.delay_hours >= 0.1 && `Conversions come about ${format.duration(e.delay_hours)} after the auction. Those still to come are allowed for.`,
    e.spent_today != null && "The bid is paced to use what is left of today's budget. The forecast is for a whole day at that bid, so it can differ from the budget.",
    bid_unit === "conversion" && "The bid is per predicted conversion: for each click, bidders offer it times that click's chance to convert.",
    default_pcvr && `Where a bidder has no prediction, it takes that chance to be ${format.percent(default_pcvr)}.`,
    interval && "A “likely” range is a 90% interval, for as long as the market stays as it is.",
  ].filter(Boolean);
}
