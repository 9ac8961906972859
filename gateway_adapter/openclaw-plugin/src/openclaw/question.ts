/** The words of a question to the owner. OpenClaw refuses a longer one, so this is where anything is left out. */

import { textAt } from "../cuts.ts";
import type { Breach, Verdict } from "../verdict.ts";
import type { ToolCall } from "./api.ts";
import { inUsualForm } from "./tools.ts";

const MAX_TITLE_CHARS = 80;
/** A little under OpenClaw's 512, since its masks for secrets can be longer than what they hide. */
const MAX_DESCRIPTION_CHARS = 500;
const MIN_START_CHARS = 20;
/** What OpenClaw would spell out, after which its count would differ from ours. */
const INVISIBLE =
  /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}\u00A0\u1680\u2000-\u200A\u202F\u205F\u3000\u115F\u1160\u3164\uFFA0]/gu;

/** Every rule, with the whole call or else each place that breaks one. Undefined if even those do not fit. */
export function questionFor(
  call: ToolCall,
  verdicts: Verdict[],
): { title: string; description: string } | undefined {
  const named = `guardq: allow this ${call.toolName} call?`;
  const isPlain = /^[\w.-]+$/.test(call.toolName) && named.length <= MAX_TITLE_CHARS;
  const title = isPlain ? named : "guardq: allow this call?";
  const found = verdicts.flatMap(
    ({ guard, detail, breaches = [{ rule: guard, message: detail } as Breach] }) =>
      breaches.map((breach) => {
        const place = breach.place && textAt(guard === "flow" ? call : inUsualForm(call), breach.place);
        return { guard, ...breach, place };
      }),
  );
  const rules = (brief: boolean) =>
    distinct(
      found.map(({ guard, rule, message }) => {
        // Only its message says where a destination came from.
        const isKept = message && (!brief || guard === "flow");
        return visible(`Rule ${rule}${isKept ? `: ${message}` : ""}`);
      }),
    );
  const whole = visible(asText(call));
  const hasPlaces = found.every(({ place }) => place !== undefined);
  const places = distinct(found.map(({ place = "" }) => `At: ${literal(visible(place))}`));
  const heldValues = found.some(({ guard }) => guard === "flow") && hasPlaces ? places : [];
  const drafts = [
    [...rules(false), ...heldValues, `Call: ${literal(whole)}`],
    ...[false, true].map((brief) => [...rules(brief), `Call: ${literal(whole)}`]),
    ...(hasPlaces ? [false, true] : []).map((brief) => withStart([...rules(brief), ...places], whole)),
  ];
  const description = drafts.map((lines) => lines.join("\n")).find(fits);
  return description === undefined ? undefined : { title, description };
}

/** Adds as much of the call as there is room for, and says that it is not all. */
function withStart(lines: string[], whole: string): string[] {
  const letters = [...whole];
  const note = `The call has ${letters.length} characters, and is not shown whole.`;
  for (let kept = Math.min(letters.length, MAX_DESCRIPTION_CHARS); kept >= MIN_START_CHARS; kept -= 10) {
    const longer = [...lines, `${note} It begins: ${literal(letters.slice(0, kept).join(""))}`];
    if (fits(longer.join("\n"))) return longer;
  }
  return [...lines, note];
}

function asText({ toolName, params }: ToolCall): string {
  const fields = Object.entries(params ?? {});
  const shown = fields.map(
    ([key, value]) => `${key}: ${typeof value === "string" ? value : JSON.stringify(value)}`,
  );
  return `${toolName} ${shown.join(", ")}`;
}

/** On one line, so that a call cannot pose as a line of the question. */
function visible(text: string): string {
  const spelt = (letter: string) => `\\u{${letter.codePointAt(0)?.toString(16).toUpperCase()}}`;
  return text.replace(INVISIBLE, (letter) => (letter === "\n" ? " ⏎ " : spelt(letter)));
}

/** A code span, since a channel that renders Markdown would hide a link's address or drop a star. */
function literal(text: string): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, { length }) => Math.max(most, length), 0);
  const [fence, gap] = ["`".repeat(longest + 1), longest > 0 ? " " : ""];
  return `${fence}${gap}${text}${gap}${fence}`;
}

function fits(description: string): boolean {
  return description.length <= MAX_DESCRIPTION_CHARS;
}

function distinct(lines: string[]): string[] {
  return [...new Set(lines)];
}
