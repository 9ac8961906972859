// The state in the header, and the banner that says what is wrong.

import { byId, counted, html, show } from "./elements.js";

// A cause, by the words that the server uses for it.
const CAUSES = [
  ["out of memory", "Redis is full"],
  ["too many clients", "Redis has too many clients"],
  ["refused the user name or password", "Wrong Redis password"],
  ["ACL does not let", "Not allowed"],
  ["may not read", "Not allowed"],
  ["TLS certificate", "Untrusted certificate"],
  ["does not take writes", "Redis is read-only"],
  ["stopped answering", "Redis is stuck"],
  ["cannot be reached", "Redis down"],
];
const CONCERNS = {
  policy_error: "Broken policy file",
  suspended: "Suspended",
  no_trail: "Audit trail off",
};

export const causeOf = (message) =>
  CAUSES.find(([words]) => message.includes(words))?.[1] ?? "Cannot be read";

/** Each is [tone, state, message], the worst first. */
export function problemsOf({ workers, hindrance, unserved, concerns, timeline }) {
  const problems = [];
  if (hindrance) problems.push(["block", causeOf(hindrance), `${hindrance} Run \`guardq doctor\`.`]);
  else if (!workers.length) {
    problems.push(["block", "No workers", "No worker serves this fleet. Start one with `guardq worker`."]);
  } else if (unserved.length) {
    const message = `No worker serves ${unserved.join(", ")}. Start one with \`guardq worker\`.`;
    problems.push(["warn", "A guard is unserved", message]);
  }
  for (const { kind, message, fix } of concerns) {
    problems.push(["warn", CONCERNS[kind] ?? "Workers differ", `${message} ${fix}`]);
  }
  const failed = timeline.slice(-4).reduce((sum, point) => sum + point.failed, 0);
  if (failed && !problems.length) {
    const message = `${counted(failed, "request")} just now could not be judged. See the list below.`;
    problems.push(["warn", "Failing", message]);
  }
  return problems;
}

export function announce(problems) {
  const [tone, state] = problems[0] ?? ["pass", "Working"];
  Object.assign(byId("state"), { className: `pill ${tone}`, textContent: state });
  const messages = problems.map(([, , message]) => message).filter(Boolean);
  const banner = Object.assign(byId("banner"), { className: `banner ${tone}`, hidden: !messages.length });
  const withCode = (message) =>
    message.split("`").map((piece, at) => html(at % 2 ? "code" : "span", {}, piece));
  show(
    banner,
    messages.map((message) => html("p", {}, ...withCode(message))),
  );
  document.title = tone === "pass" ? "guardq" : `${state} · guardq`;
}
