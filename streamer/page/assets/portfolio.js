// A portfolio: its joint figures on a member's page, and its own view with all its members.
"use strict";

const portfolioLink = (id) =>
  element("a", { href: `#${queryOf({ portfolio: id })}` }, element("bdi", {}, id));
const campaignLink = (id) => element("a", { href: address.with({ campaign: id, ...NOTHING_TRIED }) }, element("bdi", {}, id));

/** `r` is a member's recommendation. Only one with a bid knows what the portfolio's bids will buy. */
function jointFigures({ portfolio, bid }, goal) {
  const { spend, conversions } = bid == null ? {} : portfolio;
  return [
    figure("Members", format.number(portfolio.members)),
    figure("Forecast conversions a day", format.count(conversions), "Of all members"),
    figure("Forecast CPA", format.money(conversions ? spend / conversions : null), !seeksRevenue(goal) && objectiveOf(goal)),
    figure("Forecast spend a day", format.money(spend), budgetsOf(goal) ?? "No budget limit", `${format.money(portfolio.spent_today)} spent today`),
  ];
}

/** Fills the elements whose ids start with `prefix`. */
function showJoint(prefix, r, goal) {
  const known = Boolean(r?.portfolio && goal), achieved = known && r.portfolio.achieved;
  const started = achieved && Date.parse(achieved.since) <= Date.parse(r.time);
  fill(`${prefix}-figures`, ...(known ? jointFigures(r, goal) : []));
  fill(`${prefix}-since`, started && `What all members' auctions have bought since ${format.minute(achieved.since)}:`);
  fill(`${prefix}-achieved`, ...(started ? achievedFigures(achieved, goal) : []));
}

function showMembership(r, { goal, portfolio }) {
  byId("membership").hidden = goal?.portfolio_id == null;
  if (byId("membership").hidden) return;
  fill("membership-title", "Its portfolio: ", portfolioLink(goal.portfolio_id));
  fill("membership-hint", portfolio
    ? "The goal holds for the members together. Each bids up to the same price for more, so one member's own cost can be above or below the target."
    : "This portfolio has no goal.");
  showJoint("membership", r, portfolio);
}

/** Null if no campaign names the portfolio. Its figures are read from a member. */
async function loadPortfolio(source, id) {
  const members = await source.list({ portfolio: id, order: "spend" }, MOST_MEMBERS);
  const member = members.campaigns.find(({ bid }) => bid != null) ?? members.campaigns[0];
  if (!member) return null;
  const [r, goals] = await Promise.all([source.recommendation(member.campaign_id), source.goals(member.campaign_id)]);
  return { id, members, r, goal: goals.portfolio };
}

function showPortfolio({ id, members, r, goal }) {
  document.title = `Portfolio ${id} · tcpa`;
  fill("portfolio-name", id);
  const terms = goal && termsOf({ ...goal, pacing: goal.pacing ?? true }, false);
  fill("portfolio-summary", goal
    ? [goal.paused && "The portfolio is paused.", ...terms].filter(Boolean).join(" ")
    : "This portfolio has no goal, so only members with an objective of their own have a bid.");
  showJoint("portfolio", r, goal);
  fill("portfolio-spans", goal && spanTable(goal, r.time));
  const lines = members.campaigns;
  fill("portfolio-paid", goal && paidBadge(lines.find((line) => line.campaign_id === r.campaign_id), goal));
  fill("members-hint", "Each member's last published bid, and a day's forecast at it.",
    members.next && ` These are the ${format.number(lines.length)} of ${format.number(members.total)} that spend most; the list has them all.`,
    members.missing_partitions.length > 0 && " Part of the service did not answer, so some may be missing.");
  fill("members", table(["Campaign", "Status", "Bid", "Conversions a day", "Spend a day", "CPA", "Its own daily cap"],
    lines.map((line) => [
      campaignLink(line.campaign_id), badge(line.status),
      line.bid == null ? "None" : `${format.money(line.bid)}${SHORT_UNITS[line.bid_unit]}`,
      format.count(line.conversions), format.money(line.spend),
      format.money(line.conversions ? line.spend / line.conversions : null), format.money(line.daily_budget),
    ])));
}
