// The three charts, drawn at the size that their boxes have now.

import { clock, number, svg } from "./elements.js";

// From the bottom up, where the rare ones are easiest to see.
const OUTCOMES = ["failed", "block", "wouldBlock", "warn", "pass"];
const MARGIN = { left: 36, right: 6, top: 8, bottom: 16 };
const LEAST_BAR = 2;

class Plot {
  constructor(node) {
    const { width, height } = node.getBoundingClientRect();
    this.node = node;
    this.width = Math.max(0, width - MARGIN.left - MARGIN.right);
    this.height = Math.max(0, height - MARGIN.top - MARGIN.bottom);
    this.shapes = [];
  }

  // Both take a share of the plot, from 0 to 1.
  x = (share) => MARGIN.left + share * this.width;
  y = (share) => MARGIN.top + (1 - share) * this.height;

  add(tag, attributes, ...children) {
    this.shapes.push(svg(tag, attributes, ...children));
  }

  label(x, y, anchor, words, tone = "") {
    this.add("text", { x, y, "text-anchor": anchor, class: tone }, words);
  }

  level(share, value) {
    const y = this.y(share);
    this.add("line", { x1: this.x(0), x2: this.x(1), y1: y, y2: y });
    this.label(MARGIN.left - 6, y + 3, "end", value >= 1000 ? `${number(value / 1000)}k` : number(value));
  }

  tick(share, words) {
    this.label(this.x(share), this.y(0) + 14, { 0: "start", 1: "end" }[share] ?? "middle", words);
  }

  /** Stacks [tone, share] pairs in one of `count` columns. However rare, each stays visible. */
  column(at, count, pieces, tip) {
    const [x, slot] = [this.x(at / count), this.width / count];
    let y = this.y(0);
    for (const [tone, share] of pieces.filter(([, share]) => share > 0)) {
      const height = Math.max(LEAST_BAR, share * this.height);
      y -= height;
      this.add("rect", { class: tone, x, y, width: slot > 3 ? slot - 1 : slot, height });
    }
    this.add(
      "rect",
      { class: "slot", x, y: this.y(1), width: slot, height: this.height },
      svg("title", {}, tip),
    );
  }

  finish(emptyWords) {
    if (emptyWords) this.label(this.x(0.5), this.y(0.5), "middle", emptyWords, "empty");
    this.node.replaceChildren(...this.shapes);
  }
}

/** Draws the axes of a chart over time, and returns the value at its top. */
function timeAxes(plot, timeline, most) {
  const unit = 10 ** Math.floor(Math.log10(most || 1));
  const top = [1, 2, 3, 4, 6, 8, 10].map((step) => step * unit).find((value) => value >= most);
  for (const share of most ? [0, 0.5, 1] : [0]) plot.level(share, share * top);
  for (const share of [0, 0.5, 1])
    plot.tick(share, timeOf(timeline[Math.round(share * (timeline.length - 1))]));
  return top;
}

const timeOf = (point) => clock(new Date(point.at * 1000));

export function drawVerdicts(node, { timeline, stepSeconds }) {
  const plot = new Plot(node);
  const most = Math.max(...timeline.map((point) => OUTCOMES.reduce((sum, name) => sum + point[name], 0)));
  const top = timeAxes(plot, timeline, most / stepSeconds) * stepSeconds;
  timeline.forEach((point, at) => {
    const pieces = OUTCOMES.map((name) => [name, point[name] / top]);
    const counts = OUTCOMES.map(
      (name) => `${point[name]} ${name === "wouldBlock" ? "would block" : name}`,
    ).reverse();
    plot.column(at, timeline.length, pieces, `${stepSeconds} s from ${timeOf(point)}: ${counts.join(", ")}`);
  });
  plot.finish(!most && "No verdicts in this time");
}

export function drawLatency(node, { timeline }) {
  const plot = new Plot(node);
  const most = Math.max(...timeline.map((point) => point.p95Ms ?? 0));
  const top = timeAxes(plot, timeline, most);
  for (const [tone, key] of Object.entries({ tail: "p95Ms", median: "p50Ms" })) {
    const moves = timeline.map((point, at) => {
      if (point[key] === null) return "";
      const place = `${plot.x((at + 0.5) / timeline.length)} ${plot.y(point[key] / top)}`;
      // h0 makes a lone point a dot.
      return (timeline[at - 1]?.[key] ?? null) === null ? `M${place}h0` : `L${place}`;
    });
    plot.add("path", { class: tone, d: moves.join("") });
  }
  timeline.forEach((point, at) => {
    const tip = `${timeOf(point)}: median ${number(point.p50Ms)} ms, p95 ${number(point.p95Ms)} ms`;
    plot.column(at, timeline.length, [], tip);
  });
  plot.finish(!most && "Nothing was judged in this time");
}

/** `counts` has a bin for each hundredth. `tried` is the threshold on the slider, if it has been moved. */
export function drawScores(node, { counts, blocked, warnAt, blockAt }, tried) {
  const plot = new Plot(node);
  const inPairs = (bins) =>
    Array.from({ length: 50 }, (_, at) => bins[2 * at] + bins[2 * at + 1] + (at === 49 ? bins[100] : 0));
  const [all, stopped] = [inPairs(counts), inPairs(blocked)];
  const most = Math.max(...all);
  const decades = Math.max(1, Math.ceil(Math.log10(most || 1)));
  const height = (count) => Math.log1p(count) / Math.log1p(10 ** decades);
  plot.level(0, 0);
  for (let power = decades; most && power > 0; power -= Math.ceil(decades / 3)) {
    plot.level(height(10 ** power), 10 ** power);
  }
  for (const share of [0, 0.25, 0.5, 0.75, 1]) plot.tick(share, String(share));
  all.forEach((count, at) => {
    const red = height(stopped[at]);
    const tip = `${at / 50} to ${(at + 1) / 50}: ${count} scored, ${stopped[at]} blocked`;
    plot.column(
      at,
      all.length,
      [
        ["block", red],
        ["pass", height(count) - red],
      ],
      tip,
    );
  });
  const marks = [...warnAt.map((at) => ["warn", at]), ...blockAt.map((at) => ["block", at])];
  for (const [tone, at] of marks) {
    const x = plot.x(at);
    plot.add("line", { class: `threshold ${tone}`, x1: x, x2: x, y1: plot.y(0), y2: plot.y(1) });
  }
  if (most && tried !== null) {
    plot.add("line", { class: "median", x1: plot.x(tried), x2: plot.x(tried), y1: plot.y(0), y2: plot.y(1) });
  }
  plot.finish(!most && "No scores in this time");
}
