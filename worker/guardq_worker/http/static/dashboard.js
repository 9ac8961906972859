// Asks for the overview again and again, and says plainly when it cannot be had.

import { call, forgetKey, hasKey, keepKey, Refused } from "./api.js";
import { drawLatency, drawScores, drawVerdicts } from "./charts.js";
import { byId, clock, counted, html, number, period, show } from "./elements.js";
import { GUARDS, TEXT_GUARDS } from "./guards.js"; // the server writes it, from the table of guards
import { announce, causeOf, problemsOf } from "./health.js";
import { showFigures, showGuards } from "./tables.js";
import { offerGuards, startTrial } from "./trial.js";
import { followTrail, openedId, showOpened, startList } from "./verdicts.js";

const REFRESH_MS = 2000;
const PATIENCE_S = 8;

const main = document.querySelector("main");
let latest = null; // the last overview, and when it came
let tried = null;
let locked = true;
let round = 0;
let timer;

async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  const guard = byId("guard").value;
  const query = new URLSearchParams({ guard, window: byId("window").value });
  const answer = await call(`overview?${query}`, { seconds: PATIENCE_S }).catch((refusal) => refusal);
  if (mine !== round) return;
  const wasLocked = locked;
  locked = answer.status === 401;
  byId("login").hidden = !locked;
  if (locked || wasLocked) showView();
  if (locked) return askForKey();
  timer = setTimeout(refresh, REFRESH_MS);
  if (answer instanceof Refused) return showOutage(answer);
  latest = { overview: answer, at: new Date() };
  main.className = "";
  byId("place").textContent = `${answer.redis} · ${answer.namespace}`;
  announce(problemsOf(answer));
  showFigures(answer, guard);
  showGuards(answer);
  offerGuards(
    GUARDS.filter((name) => answer.guards[name].workers),
    TEXT_GUARDS,
  );
  followTrail(answer);
  draw();
}

/** The overview, or the verdict that the address names. */
function showView() {
  byId("sign-out").hidden = locked || !hasKey();
  byId("detail").hidden = locked || !openedId();
  for (const node of [main, byId("guard"), byId("window")]) node.hidden = locked || Boolean(openedId());
  if (!locked) showOpened();
  draw();
}

function showOutage({ status, message }) {
  main.className = latest ? "stale" : "unread";
  const age = latest ? ` The figures below are from ${clock(latest.at)}.` : "";
  announce([["block", status ? causeOf(message) : "Server down", message + age]]);
  if (!latest) offerGuards(GUARDS, TEXT_GUARDS); // a gateway's user can still ask them
}

function askForKey() {
  announce([["warn", "Locked"]]);
  byId("login-note").textContent = hasKey() ? "That key is wrong." : "It is the value of GUARDQ_API_KEY.";
  byId("key").focus();
}

function draw() {
  if (!latest) return;
  const { overview } = latest;
  // First, since they take room from the chart.
  showThresholds(overview.scores);
  showWhatIf(overview.scores, overview.windowSeconds);
  drawVerdicts(byId("verdicts"), overview);
  drawLatency(byId("latency"), overview);
  drawScores(byId("scores"), overview.scores, tried);
}

function showThresholds({ warnAt, blockAt }) {
  const labels = Object.entries({ warn: warnAt, block: blockAt })
    .filter(([, values]) => values.length)
    .map(([tone, values]) => html("i", { class: tone }, `${tone} at ${values.toSorted().join(", ")}`));
  show(byId("thresholds"), labels);
}

function showWhatIf({ counts, blocked, blockAt }, seconds) {
  const sum = (bins) => bins.reduce((total, count) => total + count, 0);
  byId("what-if").hidden = !sum(counts);
  const covered = `the ${counted(sum(counts), "score")} of the last ${period(seconds)}`;
  if (tried === null) {
    byId("threshold").value = 100 * (blockAt[0] ?? 0.5);
    byId("would").textContent = `Slide to try another threshold on ${covered}.`;
    return;
  }
  const would = number(sum(counts.slice(Math.round(100 * tried))));
  byId("would").textContent =
    `At ${tried.toFixed(2)}, ${would} of ${covered} would be blocked, where ${number(sum(blocked))} were.`;
}

for (const id of ["guard", "list-guard"]) byId(id).append(...GUARDS.map((guard) => new Option(guard)));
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
byId("sign-out").addEventListener("click", () => {
  forgetKey();
  location.reload(); // which also clears what the key had shown
});
addEventListener("resize", draw);
addEventListener("hashchange", showView);
startList();
startTrial();
refresh();
