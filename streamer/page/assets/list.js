// The list of campaigns, with its search, filter and paging.
"use strict";

// For each page reached with "Next", where the page before it starts.
const previousPages = new Map();

function setUpList() {
  let typing;
  byId("search").addEventListener("input", ({ target: { value } }) => {
    clearTimeout(typing);
    typing = setTimeout(() => address.replace({ search: value, after: null }), 200);
  });
  byId("status").addEventListener("change", ({ target }) => address.replace({ status: target.value, after: null }));
  byId("order").addEventListener("change", ({ target }) => address.replace({ order: target.value, after: null }));
  byId("paging").addEventListener("click", () => byId("list").scrollTo(0, 0));
  byId("status").append(...["", ...Object.keys(STATUSES)].map((status) => new Option(statusName(status) || "All", status)));
}

function showFilters({ search = "", status = "", order = USUAL_ORDER, portfolio }) {
  fill("only-portfolio", portfolio && element("span", {}, "Members of ", portfolioLink(portfolio)),
    portfolio && element("a", { href: address.with({ portfolio: null, after: null }) }, "Show all"));
  if (document.activeElement !== byId("search")) byId("search").value = search;
  byId("status").value = status;
  byId("order").value = order;
}

function listLine(line, chosen) {
  const href = address.with({ campaign: line.campaign_id, ...NOTHING_TRIED });
  const facts = [
    line.bid != null && `Bid ${format.money(line.bid)}${SHORT_UNITS[line.bid_unit]}`,
    objectiveOf(line),
    line.hold && "On hold",
  ].filter(Boolean);
  return element("li", {}, element("a", { href, "aria-current": line.campaign_id === chosen && "true" },
    element("bdi", { title: line.campaign_id }, line.campaign_id),
    badge(line.status),
    facts.length > 0 && element("span", { class: "note" }, facts.join(" · ")),
    line.portfolio_id != null && element("span", { class: "note" }, `In portfolio ${line.portfolio_id}`),
    paidBadge(line, line, line.portfolio_id != null)));
}

function showList(page, state, source, chosen) {
  const all = Object.values(page.counts).reduce((sum, count) => sum + count, 0);
  for (const option of byId("status").options) {
    const count = option.value ? (page.counts[option.value] ?? 0) : all;
    fill(option, `${statusName(option.value) || "All"} (${format.number(count)})`);
  }
  fill("list-notices",
    page.missing_partitions.length > 0 &&
      notice("warn", "Some campaigns are missing.", "Part of the service did not answer, so the list and its counts are incomplete."),
    source.leftOut > 0 &&
      notice("info", `${format.counted(source.leftOut, "campaign")} left out.`,
        `A report holds ${format.number(source.held)}: first those with a goal, then those with the most auctions.`));

  const nothing = state.search || state.status || state.portfolio || state.after
    ? ["No campaign matches", "Try another search or status."]
    : ["No campaigns yet", "A campaign appears with its first goal or auction."];
  fill("list", ...page.campaigns.map((line) => listLine(line, chosen)),
    !page.campaigns.length && element("li", { class: "empty" }, element("strong", {}, nothing[0]), nothing[1]));

  if (page.next) previousPages.set(page.next, state.after ?? null);
  const link = (text, after) => element("a", { href: address.with({ after }) }, text);
  fill("paging",
    element("span", {}, format.counted(page.total, "campaign")),
    state.after ? link(previousPages.has(state.after) ? "Previous" : "First", previousPages.get(state.after)) : null,
    page.next ? link("Next", page.next) : null);
}
