// One row for each characteristic: its value, its deviation, its limits, and a bar that shows them.
// The station words each result, whatever its kind, in the field `shown`.

import { SIGNS, element, joined, rounded } from "./dom.js";
import { say } from "./words.js";

// Where the two limits lie on a bar, in percent of its width.
const LOWER_AT = 10;
const UPPER_AT = 90;

export const hasLimits = (result) => result.lower !== null || result.upper !== null;
const isFailure = (result) => result.verdict === "reject" || result.verdict === "fault";

export function finding({ verdict, shown }) {
  if (verdict === "fault") return say("no-value");
  return shown.finding ? say(shown.finding) : "";
}

// The first stage of the rule that can accept a part, if the rule has later stages in which to read it again.
export function firstDecidingStage(stages) {
  return stages?.slice(0, -1).find((stage) => stage.accept) ?? null;
}

// The ranges of values for which a stage neither accepts nor rejects. In a stage, null is an open end.
export function readAgainRanges({ accept, keep }) {
  if (!keep) return [];
  const lowest = keep[0] ?? -Infinity;
  const highest = keep[1] ?? Infinity;
  if (!accept) return [[lowest, highest]];
  const ranges = [[lowest, accept[0] ?? -Infinity], [accept[1] ?? Infinity, highest]];
  return ranges.filter(([from, to]) => from < to);
}

// The values at the two marks of the bar. A missing limit is replaced by a value that gives a useful scale.
function barEnds({ lower, upper, uncertainty }) {
  if (lower !== null && upper !== null) return [lower, upper];
  // A size such as a runout is drawn from zero, if zero is near.
  if (lower === null && upper > 0 && upper < 500 * uncertainty) return [0, upper];
  const reach = uncertainty ? 40 * uncertainty : Math.abs(lower ?? upper) / 10 || 1;
  return lower === null ? [upper - reach, upper] : [lower, lower + reach];
}

function bar(result, stage) {
  if (!hasLimits(result)) return element("div");
  const node = element("div", "bar");
  const [low, high] = barEnds(result);

  function position(value, margin) {
    const percent = LOWER_AT + ((UPPER_AT - LOWER_AT) * (value - low)) / (high - low);
    return Math.min(Math.max(percent, margin), 100 - margin);
  }

  function draw(className, from, to = null, margin = 0) {
    const piece = node.appendChild(element("i", className));
    piece.style.left = `${position(from, margin)}%`;
    if (to !== null) piece.style.right = `${100 - position(to, margin)}%`;
  }

  draw("tolerance", result.lower ?? -Infinity, result.upper ?? Infinity);
  if (stage) {
    for (const [from, to] of readAgainRanges(stage)) draw("again", from, to);
  }
  for (const limit of [result.lower, result.upper]) {
    if (limit !== null) draw("limit-mark", limit);
  }
  const { spread, side } = result.shown;
  if (spread) {
    draw("spread", ...spread, 3);
    draw(side ? `mark ${side}` : "mark", result.value, null, 3);
  }
  return node;
}

const valueText = ({ value, answer }) => (answer ? say(answer) : (value ?? "–"));

// From the nominal, or else from the middle of the limits, or else from the one limit.
function deviationText(result) {
  const { value, nominal, lower, upper, uncertainty } = result;
  if (value === null || !hasLimits(result)) return "";
  const middle = ((lower ?? upper) + (upper ?? lower)) / 2;
  const deviation = Number((value - (nominal ?? middle)).toPrecision(6));
  return (deviation < 0 ? "−" : "+") + rounded(Math.abs(deviation), uncertainty);
}

function remark(result, warning) {
  const found = result.note ?? finding(result);
  if (found) return element("span", "finding", found);
  if (warning) return element("span", "finding warning", say(`signal.${warning}`));
  if (result.verdict === "recorded") return element("span", "finding", say("recorded"));
  return element("span", "finding", result.class);
}

// `warning` is the control chart's signal. `stage` gives the band in which a part is read again.
export function row(result, { warning, stage } = {}) {
  const limit = (value) => (value === null ? "" : String(Number(value.toPrecision(12))));
  return element(
    "li",
    result.verdict,
    element("span", "sign", SIGNS[result.verdict]),
    element("span", "name", result.sources ? element("i", "formula", "ƒ ") : null, result.name),
    element("span", "value", valueText(result.shown)),
    element("span", "deviation", deviationText(result)),
    element("span", "lower", limit(result.lower)),
    bar(result, stage),
    element("span", "upper", limit(result.upper)),
    remark(result, warning),
  );
}

// The style sheet gives a few rows large letters, and many rows small ones.
export function sizeRows(list, count) {
  list.classList.toggle("few", count <= 6);
  list.classList.toggle("many", count > 12);
}

// Failures come first, so that they are always in sight. In a long list, warnings come next.
export function inOrder(results, warnings = {}) {
  function rank(result) {
    if (isFailure(result)) return 0;
    return results.length > 8 && warnings[result.name] ? 1 : 2;
  }
  return [...results].sort((a, b) => rank(a) - rank(b));
}

export function sourcesText(result) {
  const texts = result.sources.map(({ name, value, seq }) => `${name}${seq ? ` (#${seq})` : ""} = ${rounded(value)}`);
  return say("computed", { sources: texts.join(", ") });
}

export function rowWithReadings(result) {
  const list = (values) => values.map((value) => rounded(value)).join(", ");
  const notes = [];
  if (result.uncertainty) notes.push(`u = ${result.uncertainty.toPrecision(2)}`);
  if (result.raw.length) notes.push(`${say("readings")}: ${list(result.raw)}`);
  if (result.withdrawn) notes.push(`${say("withdrawn")}: ${list(result.withdrawn)}`);
  if (result.sources) notes.push(sourcesText(result));
  for (const [name, values] of Object.entries(result.inputs ?? {})) {
    if (values.length <= 6) notes.push(`${name}: ${list(values)}`);
  }
  const item = row(result);
  item.append(element("span", "raw", joined(...notes)));
  return item;
}

export function liveRow(reading) {
  const { channel, unit, noise, lower, upper, fault, text } = reading;
  const value = reading.corrected ?? reading.value ?? null;
  const reach = 2 * (noise ?? 0);
  const shown = value === null ? {} : { value: `${rounded(value, noise)} ${unit ?? ""}`, spread: [value - reach, value + reach] };
  const result = { name: channel, value, uncertainty: noise, lower, upper, shown };
  if (!fault) return row({ ...result, note: text });
  const item = row({ ...result, verdict: "fault" });
  item.append(element("span", "raw", fault));
  return item;
}
