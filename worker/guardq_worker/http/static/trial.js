// The box that tries a text, and marks its worst part.

import { call } from "./api.js";
import { byId, html, number, pill } from "./elements.js";

const PATIENCE_S = 610; // beyond the longest deadline that a server can have

export function startTrial(guards) {
  const [form, box, choice] = [byId("trial"), byId("text"), byId("trial-guard")];
  const button = form.querySelector("button");
  choice.append(...guards.map((guard) => new Option(guard)));
  box.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) button.click();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const text = box.value;
    button.disabled = true;
    byId("answer").replaceChildren();
    try {
      const body = { guard: choice.value, text, agentId: "dashboard" };
      showVerdict(await call("v1/check", { body, seconds: PATIENCE_S }), text);
    } catch (error) {
      byId("answer").append(html("p", { class: "toned failed" }, error.message));
    }
    button.disabled = false;
  });
}

function showVerdict({ action, reason, detail, detector, score, span, ms }, text) {
  const facts = [reason, score !== null && `score ${score.toFixed(2)}`, detector, `${number(ms)} ms`];
  const summary = html("span", { class: "quiet" }, ` ${facts.filter(Boolean).join(" · ")}`);
  byId("answer").append(html("p", {}, pill(action, action), summary), html("p", {}, detail));
  if (!span) return;
  const points = Array.from(text); // a span counts code points
  const piece = (from, to) => points.slice(from, to).join("");
  const mark = html("mark", { class: action, title: "The part that scored highest" }, piece(...span));
  const marked = html("p", { id: "marked" }, piece(0, span[0]), mark, piece(span[1]));
  byId("answer").append(marked);
  marked.scrollTop = mark.offsetTop - 20;
}
