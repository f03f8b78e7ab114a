// Where the figures come from: a worker's routes, or the data inside a report. Both answer the same calls.
"use strict";

const PAGE_SIZE = 50;
const USUAL_ORDER = "attention";
const MOST_MEMBERS = 200; // in a portfolio's table

/** `status` is HTTP's, or 0 when nothing answered. */
class SourceError extends Error {
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

function workerSource() {
  async function get(path, parameters) {
    const url = new URL(`${path}?${queryOf(parameters)}`, location.origin + location.pathname);
    let response, body;
    try {
      response = await fetch(url, { signal: AbortSignal.timeout(15_000) });
      body = await response.json();
    } catch {
      throw new SourceError(0, "the service does not answer");
    }
    if (!response.ok) throw new SourceError(response.status, body.error ?? `the answer was ${response.status}`);
    return body;
  }
  return {
    live: true,
    leftOut: 0,
    list: ({ search, status, portfolio, order = USUAL_ORDER, after }, limit = PAGE_SIZE) =>
      get("campaigns", { search, status, portfolio, order, after, limit }),
    // The id goes in the query, because a browser drops the ids . and .. from a path.
    recommendation: (id) => get("campaigns/-", { id }),
    goals: (id) => get("campaigns/-/goal", { id }),
    days: (id) => get("campaigns/-/days", { id }),
    async whatIf(id, { target, roas, budget }) {
      const curves = await get("campaigns/-/what-if", { id, target_cpa: target, target_roas: roas, daily_budget: budget });
      // With no target there is no recommendation, but a budget alone still has a best bid.
      const byBudgetAlone = curves.by_daily_budget.find((s) => !hasTarget(s) && s.daily_budget === Number(budget));
      return { curves, scenario: byBudgetAlone ?? curves.recommendation };
    },
  };
}

function reportSource({ campaigns, currency, left_out, shadow }) {
  function find(id) {
    const campaign = campaigns.find(({ recommendation }) => recommendation.campaign_id === id);
    if (!campaign) throw new SourceError(404, "this report has no such campaign");
    return campaign;
  }
  function nearest(scenarios, field, text) {
    const value = text === "none" ? Number.MAX_VALUE : Number(text);
    if (!(value >= 0) || !scenarios.length) throw new SourceError(400, "this report has no answer for that value");
    const distance = (scenario) => Math.abs(scenario[field] - Math.min(value, scenarios.at(-1)[field]));
    return scenarios.reduce((best, scenario) => (distance(scenario) < distance(best) ? scenario : best));
  }
  return {
    live: false,
    leftOut: left_out,
    held: campaigns.length,
    async list({ search = "", status, portfolio, order = USUAL_ORDER, after }, limit = PAGE_SIZE) {
      const all = campaigns.map(({ recommendation: r, goals, needs_attention, days: { off_target, far_off_target } }) => ({
        ...r, needs_attention, off_target, far_off_target,
        portfolio_id: goals.goal?.portfolio_id, spend: r.forecast?.spend, conversions: r.forecast?.conversions,
      }));
      const distance = ({ off_target }) => (off_target == null ? -1 : Math.abs(off_target));
      const weight = (line) => Number({ attention: line.needs_attention, spend: line.spend, target: distance(line) }[order] ?? 0);
      all.sort((a, b) => weight(b) - weight(a));
      const start = all.findIndex((line) => line.campaign_id === after) + 1;
      const found = (line) =>
        line.campaign_id.toLowerCase().includes(search.toLowerCase()) && (!portfolio || line.portfolio_id === portfolio);
      const shown = (line) => found(line) && (!status || line.status === status);
      const counts = {};
      for (const line of all.filter(found)) counts[line.status] = (counts[line.status] ?? 0) + 1;
      const later = all.slice(start).filter(shown);
      const next = later.length > limit ? later[limit - 1].campaign_id : null;
      const total = all.filter(shown).length;
      return { campaigns: later.slice(0, limit), next, total, counts, currency, missing_partitions: [] };
    },
    recommendation: async (id) => find(id).recommendation,
    goals: async (id) => find(id).goals,
    days: async (id) => ({ ...find(id).days, shadow }),
    async whatIf(id, { target, roas, budget }) {
      const { curves, goals } = find(id);
      if (target && roas) throw new SourceError(400, "a goal has one target, a CPA or a ROAS");
      if ((target || roas) && budget) throw new SourceError(400, "a report can change the target or the budget, but not both at once");
      const inUnit = (scenario, unit) => (goals.goal?.strategy === "value" ? { ...scenario, bid_unit: unit } : scenario);
      if (target) return { curves, scenario: inUnit(nearest(curves.by_target_cpa, "target_cpa", target), "conversion") };
      if (roas) return { curves, scenario: inUnit(nearest(curves.by_target_roas, "target_roas", roas), "revenue") };
      if (budget) return { curves, scenario: nearest(curves.by_daily_budget, "daily_budget", budget) };
      return { curves, scenario: curves.recommendation };
    },
  };
}
