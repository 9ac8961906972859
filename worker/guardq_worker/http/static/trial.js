// The box that tries a text, and marks what is cut from it, or else its worst part.

import { call } from "./api.js";
import { byId, html, number, pill } from "./elements.js";

const PATIENCE_S = 610; // beyond the longest deadline that a server can have

let guardsThatCut = [];

export function offerGuards(names, textGuards) {
  const choice = byId("trial-guard");
  guardsThatCut = textGuards;
  if (names.join() !== [...choice.options].map((option) => option.value).join()) {
    const chosen = choice.value;
    choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  }
  offerCutting();
}

function offerCutting() {
  byId("cutting").hidden = !guardsThatCut.includes(byId("trial-guard").value);
}

export function startTrial() {
  const [form, box, choice] = [byId("trial"), byId("text"), byId("trial-guard")];
  const button = form.querySelector("button");
  choice.addEventListener("change", offerCutting);
  box.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) button.click();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const text = box.value;
    button.disabled = true;
    byId("answer").replaceChildren();
    try {
      const policy = byId("cutting").hidden ? {} : { redact: byId("redact").checked };
      const body = {
        guard: choice.value || "channel",
        text,
        policy,
        agentId: "dashboard",
        sessionId: "dashboard",
      };
      showVerdict(await call("v1/check", { body, seconds: PATIENCE_S }), text);
    } catch (error) {
      byId("answer").append(html("p", { class: "toned failed" }, error.message));
    }
    button.disabled = false;
  });
}

function showVerdict({ guard, action, reason, detail, detector, score, span, cuts, cleaned, ms }, text) {
  const facts = [reason, score !== null && `score ${score.toFixed(2)}`, detector, `${number(ms)} ms`];
  const summary = html("span", { class: "quiet" }, ` ${facts.filter(Boolean).join(" · ")}`);
  byId("answer").append(html("p", {}, pill(action, action), summary), html("p", {}, detail));
  if (cleaned) {
    showMarks(text, cuts, { class: "block cut", title: "Cut out" });
  } else if (span && !(guard === "web" && /[<&]/.test(text))) {
    // In a page, a span counts the characters that are left of the markup.
    showMarks(text, [{ start: span[0], end: span[1] }], {
      class: action,
      title: "The part that scored highest",
    });
  }
}

function showMarks(text, places, attributes) {
  const points = Array.from(text); // a place counts code points
  const piece = (from, to) => points.slice(from, to).join("");
  const marked = html("p", { id: "marked" });
  let kept = 0;
  for (const { start, end } of places.toSorted((one, other) => one.start - other.start)) {
    marked.append(piece(kept, start), html("mark", attributes, piece(start, end)));
    kept = end;
  }
  marked.append(piece(kept));
  byId("answer").append(marked);
  marked.scrollTop = marked.querySelector("mark").offsetTop - 20;
}
