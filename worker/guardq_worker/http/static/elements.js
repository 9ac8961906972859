// The only way that anything reaches the page. A string becomes a text node, never markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

export const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const pill = (tone, words) => html("span", { class: `pill ${tone}` }, words);

/** Leaves alone what has not changed, so that a selection or a tooltip survives a refresh. */
export function show(parent, children) {
  const kept = [...parent.children];
  const wanted = children.map((child) => {
    const at = kept.findIndex((old) => old.isEqualNode(child));
    return at < 0 ? child : kept.splice(at, 1)[0];
  });
  for (const old of kept) old.remove();
  wanted.forEach((child, at) => {
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
}

export function number(value) {
  if (value === null) return "–";
  return value.toLocaleString(
    "en",
    value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const clock = (date) => date.toLocaleTimeString("en-GB");

/** With its day, unless that is today. */
export const moment = (date) =>
  date.toDateString() === new Date().toDateString()
    ? clock(date)
    : `${date.toLocaleDateString()} ${clock(date)}`;

export const period = (seconds) =>
  seconds < 90 ? counted(Math.round(seconds), "second") : counted(Math.round(seconds / 60), "minute");
