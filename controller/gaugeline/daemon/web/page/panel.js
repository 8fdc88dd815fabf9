// The large panel. It shows a verdict, the station's state, or what the operator is asked to do.

import { $, joined, write } from "./dom.js";
import { findParts } from "./find.js";
import { isVoid } from "./marks.js";
import { finding } from "./rows.js";
import { clock, say } from "./words.js";

const CHOICES = ["done", "yes", "no", "take-back", "cancel"];
const FAILURES_NAMED = 2;
const BLINK_MS = 150;
const LEAST_BLINK_PAUSE_MS = 500;
const TIME_TO_READ_MS = 1000;

let shownVerdictTime = null;
let lastChangeAt = 0;
let stripeSide = 0;
let history = { seq: null, marks: null, before: "", elsewhere: "" };
let isFetchingHistory = false;

// The width of a word, counted in capital letters. The sign before it and a Chinese character are wider than one.
function widthInLetters(word) {
  let width = 1.6;
  for (const letter of word) width += letter > "\u2e80" ? 1.4 : 1;
  return Math.max(width, 6);
}

export function showPanel(kind, word, { prompt, part, reason, note, seconds, choices = [] } = {}) {
  const panel = $("verdict");
  panel.className = kind;
  delete panel.dataset.side;
  panel.style.setProperty("--letters", widthInLetters(word));
  for (const [id, text] of Object.entries({ word, prompt, part, reason, earlier: note })) write(id, text);
  $("prompt").hidden = !prompt;
  $("countdown").hidden = !seconds;
  $("countdown").style.animationDuration = `${seconds ?? 0}s`;
  $("earlier").className = "";
  for (const id of CHOICES) $(id).hidden = !choices.includes(id);
  $("rows").classList.add("stale");
  $("rows").classList.toggle("blank", kind.startsWith("ask"));
}

export const isVerdictShown = () => "side" in $("verdict").dataset;

export const hasBeenSeen = (verdict) => shownVerdictTime === verdict.time && Date.now() - lastChangeAt > TIME_TO_READ_MS;

export function reasonFor(verdict) {
  if (verdict.fault) return say(`fault.${verdict.fault}`);
  const failed = verdict.characteristics.filter((result) => result.verdict === "reject");
  const texts = failed.slice(0, FAILURES_NAMED).map((result) => `${result.name}: ${finding(result)}`);
  if (failed.length > FAILURES_NAMED) texts.push(say("more", { count: failed.length - FAILURES_NAMED }));
  return joined(...texts);
}

// On a fast line, only one such request is under way at a time.
async function fetchHistory({ part, seq, recipe }, marks) {
  if (isFetchingHistory) return;
  isFetchingHistory = true;
  const found = await findParts({ part }).catch(() => null);
  isFetchingHistory = false;
  if (!found) return;
  const { verdicts = [], rejected_under: rejectedUnder = [] } = found.parts[0] ?? {};
  const earlier = verdicts.filter((verdict) => verdict.seq < seq && verdict.recipe === recipe).slice(0, 5).reverse();
  const others = rejectedUnder.filter((other) => other !== recipe);
  history = {
    seq,
    marks,
    before: earlier.map((verdict) => say(isVoid(verdict) ? "mark.void" : verdict.verdict)).join(", "),
    elsewhere: others.length ? say("rejected-under", { recipes: others.join(", ") }) : "",
  };
  $("verdict").dispatchEvent(new Event("history"));
}

// Two accepts in a row look the same, so each new verdict blinks and moves the stripe to the other side.
function markNewVerdict() {
  const panel = $("verdict");
  stripeSide = 1 - stripeSide;
  // On a fast line, the blink must not become a flicker.
  if (Date.now() - lastChangeAt > LEAST_BLINK_PAUSE_MS) {
    panel.dataset.fresh = "";
    setTimeout(() => delete panel.dataset.fresh, BLINK_MS);
  }
  lastChangeAt = Date.now();
}

// `marks` counts the marks of the journal, since a new one may change the part's history.
export function showVerdict(verdict, marks) {
  const isRetest = verdict.attempt > 1;
  const isKnown = history.seq === verdict.seq;
  if (verdict.part && !(isKnown && history.marks === marks)) fetchHistory(verdict, marks);
  const { before, elsewhere } = isKnown ? history : {};
  const grade = verdict.class ? say("class", { name: verdict.class }) : "";
  const attempt = isRetest ? say("attempt", { count: verdict.attempt, before }) : "";
  const doubt = verdict.doubt ? say("doubt", { why: verdict.doubt }) : "";
  showPanel(verdict.verdict, say(verdict.verdict), {
    part: joined(grade, verdict.part, verdict.seq && `#${verdict.seq}`, clock(verdict.time, "medium")),
    reason: reasonFor(verdict),
    note: joined(elsewhere, attempt, doubt),
  });
  if (elsewhere || doubt) $("earlier").className = "warning";
  $("rows").classList.remove("stale");
  if (shownVerdictTime !== verdict.time) markNewVerdict();
  shownVerdictTime = verdict.time;
  $("verdict").dataset.side = stripeSide;
}

const isYesOrNo = (question) => question.answer === "yes or no";

const isLoading = (question) => question.answer === "done";

function wordsOf(question) {
  const { name, channel, text, of } = question;
  if (isLoading(question)) return say("reseat-how");
  if (text) return text;
  if (isYesOrNo(question)) return `${name}?`;
  const gauge = of && channel !== name ? ` (${channel})` : "";
  return say("measure", { name }) + gauge;
}

function howToAnswer(question) {
  if (isYesOrNo(question)) return "";
  if (isLoading(question)) return say("pedal");
  if (question.button) return say("press");
  return say("type", { unit: question.unit ? `(${question.unit})` : "" });
}

function objection({ refused, meanings, far_off: farOff, limits, unit }) {
  if (refused !== undefined) return say("not-counted", { text: refused }) + (meanings ? ` (${meanings.join(" / ")} ?)` : "");
  const range = limits?.map((limit) => Number(limit.toPrecision(12))).join(" … ");
  return farOff && limits ? say("limits", { limits: `${range} ${unit ?? ""}`.trim() }) : "";
}

export function showQuestion(question) {
  const { channel, number, of, again, reseat, last, part, reading, most, because, seconds, far_off: farOff } = question;
  const place = of ? say("of", { number, of }) : channel;
  const choices = ["cancel"];
  if (last) choices.push("take-back");
  write("take-back", say("take-back", { reading: last }));
  write("yes", farOff ? say("is-right", { text: farOff }) : say("yes"));
  if (question.answer === "review") {
    showPanel("ask", say("last-reading"), { prompt: last, part: joined(part, say("verdict-follows")), seconds, choices: ["done", "take-back"] });
    return;
  }
  if (isYesOrNo(question)) choices.push("yes", "no");
  if (isLoading(question)) choices.push("done");
  if (farOff) choices.push("yes");
  let word = place;
  if (again) word = say(reseat ? "reseat" : "again");
  if (farOff) word = say("far-off", { text: farOff });
  showPanel(word === place ? "ask" : "ask again", word, {
    prompt: wordsOf(question),
    part: joined(word === place ? "" : place, part, farOff ? say("type-again") : howToAnswer(question)),
    reason: objection(question),
    note: because && joined(say("reading-of", { reading, most }), say(`because.${because}`)),
    choices,
  });
}

export function showIsItAnId(text, last) {
  write("yes", say("is-an-id"));
  showPanel("ask again", say("no-part-open"), {
    prompt: say("is-it-an-id", { text }),
    part: last && say("last-part", { verdict: joined(say(last.verdict), last.part) }),
    reason: last && reasonFor(last),
    choices: ["yes", "no"],
  });
}

export function showStep({ action, what, where, left }, answered) {
  if (answered) {
    showPanel("ask", say("steps-left", { count: left }), { prompt: say("reading") });
    return;
  }
  showPanel("ask", left ? say("steps-left", { count: left }) : say("last-step"), {
    prompt: say(action, { what }),
    part: joined(where, say("pedal")),
    choices: ["done", "cancel"],
  });
}
