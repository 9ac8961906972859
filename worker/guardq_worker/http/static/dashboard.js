// Asks for the overview again and again, and says plainly when it cannot be had.

import { call, hasKey, keepKey, Refused } from "./api.js";
import { drawLatency, drawScores, drawVerdicts } from "./charts.js";
import { byId, clock, counted, html, number, show } from "./elements.js";
import { isStranded, showBlocks, showFigures, showGuards } from "./tables.js";
import { startTrial } from "./trial.js";

const GUARDS = ["channel", "agent", "content", "web", "file", "network", "command"];
const REFRESH_MS = 2000;
const PATIENCE_S = 8;

const main = document.querySelector("main");
let latest = null; // the last overview, and when it came
let tried = null;
let round = 0;
let timer;

async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  const guard = byId("guard").value;
  const query = new URLSearchParams({ guard, window: byId("window").value });
  const answer = await call(`overview?${query}`, { seconds: PATIENCE_S }).catch((refusal) => refusal);
  if (mine !== round) return;
  const locked = answer.status === 401;
  byId("login").hidden = !locked;
  main.hidden = locked;
  if (locked) return askForKey();
  timer = setTimeout(refresh, REFRESH_MS);
  if (answer instanceof Refused) return showOutage(answer);
  latest = { overview: answer, at: new Date() };
  main.className = "";
  byId("place").textContent = `${answer.redis} · ${answer.namespace}`;
  announce(...healthOf(answer));
  showFigures(answer, guard);
  showGuards(answer);
  showBlocks(answer);
  draw();
}

function healthOf({ guards, workers, hindrance, timeline }) {
  if (hindrance) return ["block", "Taking no jobs", `${hindrance} Run \`guardq doctor\`.`];
  if (!workers.length)
    return ["block", "No workers", "No worker serves this fleet. Start one with `guardq worker`."];
  const stranded = GUARDS.filter((guard) => isStranded(guards[guard]));
  if (stranded.length) {
    return [
      "warn",
      "A guard is unserved",
      `No worker serves ${stranded.join(", ")}. Start one with \`guardq worker\`.`,
    ];
  }
  const failed = timeline.slice(-4).reduce((sum, point) => sum + point.failed, 0);
  if (failed)
    return [
      "warn",
      "Failing",
      `${counted(failed, "request")} just now could not be judged. See the list below.`,
    ];
  return ["pass", "Working"];
}

function announce(tone, state, message = "") {
  Object.assign(byId("state"), { className: `pill ${tone}`, textContent: state });
  const banner = Object.assign(byId("banner"), { className: `banner ${tone}`, hidden: !message });
  const pieces = message.split("`").map((piece, at) => html(at % 2 ? "code" : "span", {}, piece));
  show(banner, pieces);
  document.title = tone === "pass" ? "guardq" : `${state} · guardq`;
}

function showOutage({ status, message }) {
  main.className = latest ? "stale" : "unread";
  const age = latest ? ` The figures below are from ${clock(latest.at)}.` : "";
  announce("block", { 0: "Server down", 403: "Not allowed" }[status] ?? "Redis down", message + age);
}

function askForKey() {
  announce("warn", "Locked");
  byId("login-note").textContent = hasKey() ? "That key is wrong." : "It is the value of GUARDQ_API_KEY.";
  byId("key").focus();
}

function draw() {
  if (!latest) return;
  const { overview } = latest;
  showWhatIf(overview.scores); // first, since it takes room from the chart
  drawVerdicts(byId("verdicts"), overview);
  drawLatency(byId("latency"), overview);
  drawScores(byId("scores"), overview.scores, tried);
}

function showWhatIf({ counts, blocked, blockAt }) {
  const sum = (bins) => bins.reduce((total, count) => total + count, 0);
  byId("what-if").hidden = !sum(counts);
  if (tried === null) {
    byId("threshold").value = 100 * (blockAt[0] ?? 0.5);
    byId("would").textContent = "Slide to try another threshold on these scores.";
    return;
  }
  const would = number(sum(counts.slice(Math.round(100 * tried))));
  byId("would").textContent =
    `At ${tried.toFixed(2)}, ${would} would be blocked, where ${number(sum(blocked))} were.`;
}

byId("guard").append(...GUARDS.map((guard) => new Option(guard)));
byId("guard").addEventListener("change", refresh);
byId("window").addEventListener("change", refresh);
byId("threshold").addEventListener("input", ({ target }) => {
  tried = target.value / 100;
  draw();
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  keepKey(byId("key").value);
  byId("key").value = "";
  refresh();
});
addEventListener("resize", draw);
startTrial(GUARDS);
refresh();
