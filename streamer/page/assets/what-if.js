// The what-if: a form that writes the goal to try into the address, and the comparison with the present goal.
"use strict";

let present; // the recommendation on show
let formShows; // what the form was last filled from, so that an update does not undo typing

/** Only what differs from the goal goes into the address. */
function tryGoal(target, budget) {
  address.go({
    campaign: present.campaign_id,
    target: target === present.target_cpa ? null : target,
    budget: budget === present.daily_budget ? null : (budget ?? "none"),
  });
}

function setUpWhatIf() {
  const value = (id) => (byId(id).value === "" ? null : byId(id).valueAsNumber);
  byId("goal-form").addEventListener("submit", (event) => {
    event.preventDefault();
    tryGoal(value("target"), value("budget"));
  });
  byId("reset").addEventListener("click", () => tryGoal(present.target_cpa, present.daily_budget));
  byId("notices").addEventListener("click", ({ target }) => target.closest("a") && byId("what-if").scrollIntoView());
}

function showForm(r, state) {
  const values = [state.target ?? r.target_cpa, state.budget ?? r.daily_budget];
  const key = JSON.stringify([r.campaign_id, values]);
  if (key !== formShows) [byId("target").value, byId("budget").value] = values.map((v) => (v == null || v === "none" ? "" : v));
  formShows = key;
  byId("target").required = r.target_cpa != null;
  byId("reset").hidden = !state.target && !state.budget;
  for (const label of document.querySelectorAll(".currency")) fill(label, `(${r.currency})`);
}

function comparison(r, tried) {
  const limit = (value) => (value == null ? "None" : format.money(value));
  // With no bid nothing is bought or spent, but a campaign with no goal bids in some way that is not known here.
  const figures = ({ forecast, status }) => forecast ?? (status === "no_goal" ? {} : { conversions: 0, spend: 0 });
  const row = (name, key, show) => {
    const [now, then] = [figures(r)[key], figures(tried)[key]];
    return [name, show(now), show(then), format.change(now, then, show)];
  };
  return table(["Figure", "Now", "What if", "Change"], [
    ["Target CPA", limit(r.target_cpa), limit(tried.target_cpa), ""],
    ["Daily budget", limit(r.daily_budget), limit(tried.daily_budget), ""],
    row("Bid", "bid", format.money),
    ...["conversions", "spend", "cpa"].map((key) => row(MEASURES[key].name, key, MEASURES[key].show)),
    ["Status", badge(r.status), badge(tried.status), ""],
  ]);
}

/** The price of the extra conversions, which the average CPA hides. */
function marginalCost(now, then) {
  const gain = now && then ? then.conversions - now.conversions : 0;
  if (Math.abs(gain) <= 0.005 * (now?.conversions ?? 0)) return null;
  const each = format.money(Math.abs((then.spend - now.spend) / gain));
  return element("p", {}, gain > 0 ? `Each extra conversion costs ${each}.` : `Each conversion given up saves ${each}.`);
}

function showWhatIf({ r, curves, tried, refusal }, state, live) {
  present = r;
  showForm(r, state);
  fill("what-if-hint", live
    ? "Type another target or budget, or click a chart. The answer is for a typical day, and the campaign is not changed."
    : "Type another target or budget, or click a chart. A report holds a fixed set of answers, and shows the nearest.");
  fill("what-if-problem", refusal && notice("bad", "That cannot be worked out:", `${refusal.message}.`));
  fill("comparison", tried && comparison(r, tried), tried && marginalCost(r.forecast, tried.forecast));
  const base = { target_cpa: curves.by_daily_budget[0]?.target_cpa, daily_budget: curves.by_target_cpa[0]?.daily_budget };
  fill("held-budget", base.daily_budget == null ? "with no budget limit" : `at a budget of ${format.money(base.daily_budget)}`);
  fill("held-target", base.target_cpa == null ? "with no target" : `at a target of ${format.money(base.target_cpa)}`);
  drawSweep(curves.by_target_cpa, "target_cpa", "Target CPA", r, tried, (x) => tryGoal(x, base.daily_budget));
  drawSweep(curves.by_daily_budget, "daily_budget", "Daily budget", r, tried, (x) => tryGoal(base.target_cpa, x));
}
