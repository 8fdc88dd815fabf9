// The last part's rows and charts, and the shift's counts.

import { drawRun, drawWhy } from "./charts.js";
import { $, SIGNS, element, fill, joined, sleep, write } from "./dom.js";
import { call } from "./link.js";
import { isVoid } from "./marks.js";
import { addRecent, forgetRecent, loadRecent, newestVerdicts, showRecent } from "./recent.js";
import { firstDecidingStage, hasLimits, inOrder, row, sizeRows, sourcesText } from "./rows.js";
import { clock, say } from "./words.js";

const OUTCOMES = ["accept", "reject", "fault"];
// The page may share a small computer with the station, so it asks the journal at most once a second.
const HISTORY_PAUSE_MS = 1000;
const HISTORY_MAX_AGE_MS = 30000;

let status = null;
let controlCharts = [];
// The characteristic that the operator has tapped.
let chosen = null;
let shownPartTime = null;
let fetchedFor = null;
let marksFetched = null;
let fetchedAt = 0;
let fetching = false;

const named = (list, name) => list?.find((item) => item.name === name);

// The rows in the order in which they are shown, and the name of the one whose charts are drawn.
function arrangeRows() {
  const isOfThisRecipe = status?.last && status.last.recipe === status.recipe;
  const warnings = Object.fromEntries(controlCharts.map((chart) => [chart.name, chart.warning]));
  const results = inOrder(isOfThisRecipe ? status.last.characteristics : [], warnings);
  const candidates = results.length ? results : controlCharts;
  const charted = named(candidates, chosen) ?? candidates.find(hasLimits) ?? candidates[0];
  return { results, warnings, name: charted?.name };
}

function choose(name) {
  chosen = chosen === name ? null : name;
  draw();
}

function showRows() {
  const { results, warnings, name } = arrangeRows();
  const rows = results.map((result) => ({
    result: { ...result, inputs: null },
    warning: warnings[result.name],
    stage: firstDecidingStage(named(status.explanation, result.name)?.stages),
    isCharted: result.name === name,
  }));
  sizeRows($("rows"), rows.length);
  fill("rows", rows, ({ result, warning, stage, isCharted }) => {
    const item = row(result, { warning, stage });
    item.ariaCurrent = String(isCharted);
    item.onclick = () => choose(result.name);
    return item;
  });
  $("legend").hidden = !results.some(hasLimits);
  $("legend-again").hidden = !rows.some(({ stage }) => stage);
  if (shownPartTime !== status?.last?.time) $("rows").scrollTop = 0;
  shownPartTime = status?.last?.time;
}

// The chart from the journal may be a second old. The parts since then are added, so that it ends with the last part.
function withNewestParts(chart) {
  const values = [...chart.values];
  let until = chart.until;
  for (const verdict of newestVerdicts().toReversed()) {
    const result = named(verdict.characteristics, chart.name);
    const belongs = verdict.recipe === status?.recipe && !verdict.fault && !isVoid(verdict) && typeof result?.value === "number";
    if (belongs && verdict.time > chart.until && result.lower === chart.lower && result.upper === chart.upper) {
      values.push(result.value);
      until = verdict.time;
    }
  }
  return { ...chart, values, until };
}

export function showCharts() {
  const { results, name } = arrangeRows();
  const chart = named(controlCharts, name);
  write("run-caption", chart ? say(chart.limits ? "chart" : "chart-learning", { name }) : "");
  drawRun($("run"), chart && withNewestParts(chart));

  // The explanation arrives in the same status as its verdict, so this chart is always of the part in the rows.
  const result = named(results, name);
  const explanation = result && named(status.explanation, name);
  const hasMeans = explanation && hasLimits(explanation) && explanation.means.length > 0;
  let caption = "";
  if (hasMeans) caption = say("why", { name, seq: status.last.seq });
  else if (result?.sources) caption = `${name}: ${sourcesText(result)}`;
  write("why-caption", caption);
  drawWhy($("why"), hasMeans ? explanation : null);
}

function showShift({ since, recipes }) {
  function firstPass(counts) {
    const share = counts?.first_pass_yield ?? null;
    return share === null ? "–" : `${(100 * share).toFixed(1)}%`;
  }
  const current = recipes.find((counts) => counts.recipe === status?.recipe);
  const totals = OUTCOMES.map((outcome) => `${SIGNS[outcome]} ${current?.[outcome] ?? 0}`);
  write("counts", `${say("shift")} ${totals.join("\u2002")}`);
  write("yield", firstPass(current));
  write("shift-title", say("shift-since", { time: clock(since) }));
  $("report").hidden = !recipes.length;
  const columns = recipes.some((counts) => counts.void) ? [...OUTCOMES, "void"] : OUTCOMES;
  const head = ["recipe", ...columns, "first-pass"].map((key) => say(key === "void" ? "mark.void" : key));
  const lines = recipes.map((counts) => [counts.recipe ?? "–", ...columns.map((key) => counts[key] ?? 0), firstPass(counts)]);
  fill("shift-table", [head, ...lines], (cells, index) => {
    const tag = index === 0 ? "th" : "td";
    return element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  });
}

function showRisk() {
  const risk = status?.risk;
  $("risk").hidden = !risk;
  if (!risk) return;
  const figure = (parts) => parts.toFixed(parts < 10 ? 1 : 0);
  const planned = risk.planned_bad === null ? "" : say("risk-planned", { count: figure(risk.planned_bad) });
  write("risk-expected", say("risk", { accepted: risk.accepted, count: figure(risk.expected_bad) }));
  write("risk-range", joined(say("risk-most", { count: risk.at_most_bad }), planned));
  write("risk-missing", risk.missing.length ? say(`risk-missing.${risk.missing.join("-")}`) : "");
  $("risk").classList.toggle("high", status.alarms.some((alarm) => alarm.kind === "risk"));
}

function draw() {
  showRows();
  showRecent();
  showRisk();
  showCharts();
}

async function fetchHistory() {
  if (!status || fetching) return;
  const { recipe, seq, marks } = status;
  const wanted = `${recipe} ${seq} ${marks}`;
  if (wanted === fetchedFor && Date.now() - fetchedAt < HISTORY_MAX_AGE_MS) return;
  fetching = true;
  try {
    if (marksFetched !== marks) await loadRecent(seq);
    marksFetched = marks;
    const [charts, shift] = await Promise.all([call("GET", "api/charts"), call("GET", "api/shift")]);
    if (status?.recipe === recipe) controlCharts = charts;
    fetchedFor = wanted;
    fetchedAt = Date.now();
    showShift(shift);
    draw();
  } catch {
    // The event stream reports a lost connection.
  }
  await sleep(HISTORY_PAUSE_MS);
  fetching = false;
  fetchHistory();
}

export function showResults(next) {
  if (next?.recipe !== status?.recipe) controlCharts = [];
  // The station may have been started again with another journal.
  if (next && !status) forgetRecent();
  status = next;
  if (!status) fetchedFor = marksFetched = null;
  if (status?.last) addRecent([status.last]);
  draw();
  fetchHistory();
}
