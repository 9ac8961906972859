// The totals, the guards with their workers, and the recent blocks.

import { byId, clock, counted, html, number, pill, show } from "./elements.js";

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

export function showGuards({ guards, workers }) {
  const cell = (value, tone) =>
    html("td", { class: value ? (tone ? `toned ${tone}` : "") : "quiet" }, number(value));
  const rows = Object.entries(guards).map(([name, row]) =>
    html(
      "tr",
      { class: row.workers ? "" : "quiet" },
      html("td", {}, name),
      html(
        "td",
        {},
        row.detectors.join(", ") || (isStranded(row) ? pill("block", "no worker") : "not served"),
      ),
      ...[row.workers, row.queued, row.perSecond].map((value) => cell(value)),
      ...["warn", "block", "failed"].map((outcome) => cell(row[outcome], outcome)),
      cell(row.p95Ms),
    ),
  );
  show(byId("guards"), rows);
  const crew = workers.map(({ name, state, verdicts, detectors }) =>
    html(
      "li",
      { title: Object.keys(detectors).join(", ") },
      name,
      html("span", { class: "quiet" }, ` ${state}, ${counted(verdicts, "verdict")}`),
    ),
  );
  show(byId("workers"), crew);
}

/** Somebody asks this guard, and nobody serves it. */
export const isStranded = (row) => !row.workers && (row.queued > 0 || row.verdicts > 0);

export function showBlocks({ recentBlocks }) {
  const rows = recentBlocks.map((block) => {
    const when = new Date(block.time);
    const day = when.toDateString() !== new Date().toDateString() && `${when.toLocaleDateString()} `;
    const unenforced = block.mode === "monitor" ? "monitor only" : block.action === "pass" && "failed open";
    return html(
      "tr",
      {},
      html("td", { class: "quiet", title: when.toString() }, day, clock(when)),
      html(
        "td",
        {},
        pill(block.outcome, block.reason),
        unenforced && " ",
        unenforced && pill("warn", unenforced),
      ),
      html("td", {}, block.guard),
      html("td", { class: "long" }, [block.gateway, block.agentId].filter(Boolean).join(" / ")),
      html(
        "td",
        { class: "long" },
        block.detail,
        block.excerpt && html("code", { class: "excerpt" }, block.excerpt),
      ),
      html(
        "td",
        {},
        html("code", { class: "id quiet", title: `guardq tail ${block.id}` }, block.id.slice(0, 12)),
      ),
    );
  });
  show(
    byId("blocks"),
    rows.length ? rows : [html("tr", {}, html("td", { colspan: 6 }, "Nothing has been blocked lately."))],
  );
}
