// The totals, and the guards with their workers.

import { byId, counted, html, number, pill, show } from "./elements.js";

export function showFigures({ total, guards, workers, openrouterUsd }, guard) {
  const queued = (guard ? [guards[guard]] : Object.values(guards)).reduce((sum, row) => sum + row.queued, 0);
  const share = (count) => `${number((100 * count) / (total.verdicts || 1))}% of verdicts`;
  const times =
    total.p50Ms === null
      ? ["–", "nothing judged"]
      : [`${number(total.p50Ms)} ms`, `95% within ${number(total.p95Ms)} ms`];
  const [commonest] = Object.keys(total.failures);
  const figures = [
    ["Verdicts", number(total.verdicts), `${number(total.perSecond)} a second`],
    ["Blocked", number(total.block), share(total.block), total.block && "block"],
    ["Would block", number(total.wouldBlock), "in monitor mode", total.wouldBlock && "wouldBlock"],
    ["Failed", number(total.failed), commonest ? `mostly ${commonest}` : share(0), total.failed && "failed"],
    ["Median time", ...times],
    ["Queued", number(queued), `for ${counted(guard ? guards[guard].workers : workers.length, "worker")}`],
    ["OpenRouter", `$${openrouterUsd.toFixed(openrouterUsd && openrouterUsd < 1 ? 3 : 2)}`, "spent so far"],
  ];
  const cards = figures.map(([name, value, note, tone]) =>
    html(
      "div",
      { class: "card" },
      html("span", { class: "quiet" }, name),
      html("strong", tone ? { class: `toned ${tone}` } : {}, value),
      html("small", { class: "quiet" }, note),
    ),
  );
  show(byId("figures"), cards);
}

const COLUMNS = [
  ["Workers", "workers"],
  ["Queued", "queued"],
  ["Rate/s", "perSecond"],
  ["Pass", "pass"],
  ["Warn", "warn", "toned warn"],
  ["Block", "block", "toned block"],
  ["Would block", "wouldBlock", "toned wouldBlock"],
  ["Failed", "failed", "toned failed"],
  ["p95 ms", "p95Ms"],
];
const DIFFERENCES = ["policy", "detector", "version"];

export function showGuards({ guards, workers, unserved, concerns }) {
  const differs = (name) =>
    concerns.some((one) => DIFFERENCES.includes(one.kind) && one.guards.includes(name));
  const rows = Object.entries(guards).map(([name, row]) =>
    html(
      "tr",
      { class: row.workers || row.verdicts || row.queued ? "" : "quiet idle" },
      html("td", {}, name),
      html(
        "td",
        {},
        row.detectors.join(", ") || (unserved.includes(name) ? pill("block", "no worker") : "not served"),
        ...(differs(name) ? [" ", pill("warn", "differ")] : []),
      ),
      ...COLUMNS.map(([label, key, tone = ""]) =>
        html("td", { class: row[key] ? tone : "quiet", "data-label": label }, number(row[key])),
      ),
    ),
  );
  show(byId("guards"), rows);
  const items = workers.map(({ name, state, verdicts, detectors, version, policy }) => {
    const facts = [state, counted(verdicts, "verdict"), version, policy && `policy ${policy.slice(0, 8)}`];
    const about = html("span", { class: "quiet" }, ` ${facts.filter(Boolean).join(", ")}`);
    return html("li", { title: Object.keys(detectors).join(", ") }, name, about);
  });
  show(byId("workers"), items);
}
