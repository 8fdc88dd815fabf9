// The two charts. They are drawn as SVG, in the pixels that their boxes have.

import { rounded } from "./dom.js";
import { readAgainRanges } from "./rows.js";
import { clock } from "./words.js";

const RIGHT_MARGIN = 8;
const TOP = 6;

// An empty chart with equal columns, whose scale holds the limits and all the given values.
class Plot {
  constructor(svg, { lower, upper }, values, columns) {
    svg.replaceChildren();
    this.svg = svg;
    this.limits = [lower, upper].filter((limit) => limit !== null);
    const low = Math.min(...this.limits, ...values);
    const high = Math.max(...this.limits, ...values);
    const padding = (high - low || Math.abs(high) || 1) * 0.08;
    this.low = low - padding;
    this.high = high + padding;
    // A characteristic without limits has its lowest and highest value written on the axis instead.
    const extremes = [low, high].map((value) => Number(rounded(value, high - low)));
    this.labelled = this.limits.length ? this.limits : [...new Set(extremes)];

    const { width, height } = svg.getBoundingClientRect();
    const longestLabel = Math.max(...this.labelled.map((value) => rounded(value).length));
    this.em = parseFloat(getComputedStyle(svg).fontSize);
    this.left = this.em * (1 + 0.65 * longestLabel);
    this.right = width - RIGHT_MARGIN;
    this.bottom = height - 1.4 * this.em;
    this.columnWidth = (this.right - this.left) / columns;
  }

  x(column) {
    return this.left + (column + 0.5) * this.columnWidth;
  }

  y(value) {
    const share = (this.high - value) / (this.high - this.low);
    return TOP + Math.min(Math.max(share, 0), 1) * Math.max(this.bottom - TOP, 0);
  }

  add(tag, attributes, text) {
    const node = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    if (text !== undefined) node.textContent = text;
    this.svg.append(node);
  }

  level(kind, value) {
    this.add("line", { class: kind, x1: this.left, x2: this.right, y1: this.y(value), y2: this.y(value) });
  }

  box(kind, column, from, to) {
    const x = this.x(column) - this.columnWidth / 2 + 1;
    const width = Math.max(this.columnWidth - 2, 1);
    this.add("rect", { class: kind, x, width, y: this.y(to), height: this.y(from) - this.y(to) });
  }

  dot(kind, column, value, size) {
    this.add("circle", { class: kind, cx: this.x(column), cy: this.y(value), r: size * this.em });
  }

  trace(values) {
    const points = values.map((value, column) => `${this.x(column)},${this.y(value)}`);
    this.add("polyline", { class: "trace", points: points.join(" ") });
  }

  labelColumn(column, anchor, text) {
    this.add("text", { x: this.x(column), y: this.bottom + 1.1 * this.em, "text-anchor": anchor }, text);
  }

  drawLimits() {
    for (const limit of this.limits) this.level("limit", limit);
    // The upper label is moved up if it would touch the lower one.
    let lowestFree = Infinity;
    for (const value of this.labelled) {
      const y = Math.min(this.y(value), lowestFree);
      this.add("text", { x: this.left - 5, y: y + this.em / 3, "text-anchor": "end" }, rounded(value));
      lowestFree = y - this.em;
    }
  }
}

// The mean after each reading of one part, over the ranges in which each stage accepts, reads again or rejects.
export function drawWhy(svg, result) {
  if (!result) {
    svg.replaceChildren();
    return;
  }
  const { means, enclosure } = result;
  const stages = result.stages ?? means.map(() => ({ accept: [result.lower, result.upper], keep: [null, null] }));
  const ends = [...stages.flatMap((stage) => stage.accept ?? []), ...(enclosure ?? [])];
  const plot = new Plot(svg, result, [...means, ...ends.filter((end) => end !== null)], stages.length);
  stages.forEach((stage, column) => {
    if (result.stages) {
      plot.box("beyond", column, -Infinity, Infinity);
      for (const [from, to] of readAgainRanges(stage)) plot.box("again", column, from, to);
    }
    if (stage.accept) plot.box("band", column, stage.accept[0] ?? -Infinity, stage.accept[1] ?? Infinity);
    if (stages.length <= 12 || column % 5 === 4) plot.labelColumn(column, "middle", column + 1);
  });
  plot.drawLimits();
  const last = means.length - 1;
  if (enclosure) {
    plot.add("line", { class: "trace", x1: plot.x(last), x2: plot.x(last), y1: plot.y(enclosure[0]), y2: plot.y(enclosure[1]) });
  }
  plot.trace(means);
  means.slice(0, last).forEach((mean, column) => plot.dot("", column, mean, 0.25));
  plot.dot(result.verdict, last, means[last], 0.45);
}

// The control chart of the latest parts.
export function drawRun(svg, chart) {
  if (!chart) {
    svg.replaceChildren();
    return;
  }
  const { values, signals } = chart;
  const controlLimits = chart.limits ?? {};
  const plot = new Plot(svg, chart, [...values, ...Object.values(controlLimits)], Math.max(values.length, 20));
  for (const [name, value] of Object.entries(controlLimits)) plot.level(name === "centre" ? "centre" : "control", value);
  plot.drawLimits();
  plot.trace(values);
  values.forEach((value, column) => {
    const isOutside = value < (chart.lower ?? -Infinity) || value > (chart.upper ?? Infinity);
    if (signals[column]) {
      const size = 0.7 * plot.em;
      plot.add("rect", { class: "signal", x: plot.x(column) - size / 2, y: plot.y(value) - size / 2, width: size, height: size });
    }
    if (isOutside) plot.dot("reject", column, value, 0.28);
    else if (!signals[column]) plot.dot("", column, value, 0.17);
  });
  plot.labelColumn(0, "start", clock(chart.since));
  if (values.length > 8) plot.labelColumn(values.length - 1, "end", clock(chart.until));
}
