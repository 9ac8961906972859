// The list of verdicts, with its search and paging, and the page for one of them.

import { call } from "./api.js";
import { byId, html, moment, pill, show } from "./elements.js";

const PATIENCE_S = 20;
const TYPING_MS = 250;

let page = 0;
let until = null; // where the first page began when it was left
let seenBefore = null;
let round = 0;

export const openedId = () => new URLSearchParams(location.hash.slice(1)).get("id");

export function startList() {
  let typing;
  const turnTo = (wanted) => {
    clearTimeout(typing);
    page = Math.max(0, wanted);
    showList();
  };
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    turnTo(0);
  });
  byId("words").addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(turnTo, TYPING_MS, 0);
  });
  for (const id of ["list-guard", "outcome"]) byId(id).addEventListener("change", () => turnTo(0));
  byId("older").addEventListener("click", () => turnTo(page + 1));
  byId("newer").addEventListener("click", () => turnTo(page - 1));
}

/** Only the first page follows the trail, and a search does not: it can read all of it. */
export function followTrail({ seen }) {
  const now = seen.others + (["all", "pass"].includes(byId("outcome").value) ? seen.passes : 0);
  const follows = !page && !byId("words").value;
  if (seenBefore === null || (follows && now !== seenBefore)) showList();
  seenBefore = now;
}

async function showList() {
  const mine = ++round;
  const filters = { q: byId("words").value, guard: byId("list-guard").value, outcome: byId("outcome").value };
  const query = new URLSearchParams({ ...filters, page, ...(page && until && { until }) });
  const answer = await call(`verdicts?${query}`, { seconds: PATIENCE_S }).catch((refusal) => refusal);
  if (mine !== round) return;
  const only = (words) => show(byId("blocks"), [html("tr", {}, html("td", { colspan: 6 }, words))]);
  if (!answer.entries) {
    seenBefore = null;
    return only(answer.message);
  }
  until = answer.until;
  byId("older").disabled = !answer.hasOlder;
  byId("newer").disabled = !page;
  byId("page").textContent = `Page ${page + 1}`;
  if (answer.entries.length) show(byId("blocks"), answer.entries.map(rowOf));
  else if (Object.values(filters).some(Boolean)) only("No verdict in the trail matches.");
  else only("Nothing has been blocked lately.");
}

function pillsOf({ outcome, reason, action, answer, mode, cuts, ask }) {
  if (answer) return [pill("", `owner: ${answer}`)];
  const notes = [
    outcome === "failed" && mode === "monitor" && "monitor only",
    outcome === "failed" && action === "pass" && "failed open",
    cuts && "cut",
    ask && "asks",
  ];
  const words = { failed: reason, wouldBlock: "would block" }[outcome] ?? outcome;
  return [pill(outcome, words), ...notes.filter(Boolean).flatMap((note) => [" ", pill("", note)])];
}

function rowOf(entry) {
  const cell = (label, kind, ...children) => html("td", { class: kind, "data-label": label }, ...children);
  const aside = (...names) => names.some(Boolean) && html("small", {}, names.filter(Boolean).join(" · "));
  const link = html("a", { href: `#${new URLSearchParams({ id: entry.id })}` }, entry.id.slice(0, 12));
  return html(
    "tr",
    {},
    cell("Time", "quiet", moment(new Date(entry.time))),
    cell("Outcome", "", ...pillsOf(entry)),
    cell("Guard", "", entry.guard),
    cell("From", "long", [entry.gateway, entry.agentId].filter(Boolean).join(" / "), aside(entry.sender)),
    cell(
      "Why",
      "long",
      entry.detail,
      aside(entry.tool, entry.host, ...entry.rules),
      entry.excerpt && html("code", { class: "excerpt" }, entry.excerpt),
    ),
    cell("Id", "id", link),
  );
}

export async function showOpened() {
  const id = openedId();
  if (!id) return;
  byId("detail-id").textContent = id;
  byId("entries").replaceChildren();
  byId("remedy").hidden = true;
  const query = new URLSearchParams({ id });
  const answer = await call(`verdicts?${query}`, { seconds: PATIENCE_S }).catch((refusal) => refusal);
  if (id !== openedId()) return;
  const missing =
    "No verdict in the trail has this id. It may have been trimmed: audit_length sets the size.";
  const sections = answer.entries?.map(sectionOf) ?? [html("p", {}, answer.message)];
  byId("entries").replaceChildren(...(sections.length ? sections : [html("p", {}, missing)]));
  byId("remedy").hidden = !answer.remedy;
  byId("allow").textContent = answer.remedy?.command ?? "";
  byId("obstacle").textContent = answer.remedy?.obstacle ? `It would refuse. ${answer.remedy.obstacle}` : "";
}

function sectionOf(entry) {
  const facts = Object.entries(entry.facts).flatMap(([name, value]) => [
    html("dt", {}, name),
    html("dd", {}, value),
  ]);
  const when = html("span", { class: "quiet" }, ` ${new Date(entry.time).toLocaleString("en-GB")}`);
  return html("section", {}, html("p", {}, ...pillsOf(entry), when), html("dl", {}, ...facts));
}
