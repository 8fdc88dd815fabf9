// The large panel. It shows a verdict, the station's state, or what the operator is asked to do.

import { $, joined, write } from "./dom.js";
import { call } from "./link.js";
import { finding } from "./rows.js";
import { clock, say } from "./words.js";

const CHOICES = ["done", "yes", "no", "take-back", "cancel"];
const FAILURES_NAMED = 2;
const BLINK_MS = 150;
const LEAST_BLINK_PAUSE_MS = 500;

let shownVerdictTime = null;
let lastChangeAt = 0;
let stripeSide = 0;
let earlierAttempts = { seq: null, text: "" };

// The width of a word, counted in capital letters. The sign before it and a Chinese character are wider than one.
function widthInLetters(word) {
  let width = 1.6;
  for (const letter of word) width += letter > "\u2e80" ? 1.4 : 1;
  return Math.max(width, 6);
}

export function showPanel(kind, word, { prompt, part, reason, note, choices = [] } = {}) {
  const panel = $("verdict");
  panel.className = kind;
  delete panel.dataset.side;
  panel.style.setProperty("--letters", widthInLetters(word));
  for (const [id, text] of Object.entries({ word, prompt, part, reason, earlier: note })) write(id, text);
  $("prompt").hidden = !prompt;
  for (const id of CHOICES) $(id).hidden = !choices.includes(id);
  $("rows").classList.add("stale");
  $("rows").classList.toggle("blank", kind.startsWith("ask"));
}

export const isVerdictShown = () => "side" in $("verdict").dataset;

function reasonFor(verdict) {
  if (verdict.fault) return say(`fault.${verdict.fault}`);
  const failed = verdict.characteristics.filter((result) => result.verdict === "reject");
  const texts = failed.slice(0, FAILURES_NAMED).map((result) => `${result.name}: ${finding(result)}`);
  if (failed.length > FAILURES_NAMED) texts.push(say("more", { count: failed.length - FAILURES_NAMED }));
  return joined(...texts);
}

async function fetchEarlierAttempts(verdict) {
  earlierAttempts = { seq: verdict.seq, text: "" };
  const path = `api/verdicts?part=${encodeURIComponent(verdict.part)}&limit=1000`;
  const attempts = await call("GET", path).catch(() => []);
  if (earlierAttempts.seq !== verdict.seq) return;
  const earlier = attempts.filter((attempt) => attempt.seq < verdict.seq).slice(-5);
  earlierAttempts.text = earlier.map((attempt) => say(attempt.verdict)).join(", ");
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

export function showVerdict(verdict) {
  const isRetest = verdict.attempt > 1;
  if (isRetest && earlierAttempts.seq !== verdict.seq) fetchEarlierAttempts(verdict);
  const grade = verdict.class ? say("class", { name: verdict.class }) : "";
  const attempt = isRetest ? say("attempt", { count: verdict.attempt, before: earlierAttempts.text }) : "";
  const doubt = verdict.doubt ? say("doubt", { why: verdict.doubt }) : "";
  showPanel(verdict.verdict, say(verdict.verdict), {
    part: joined(grade, verdict.part, verdict.seq && `#${verdict.seq}`, clock(verdict.time, "medium")),
    reason: reasonFor(verdict),
    note: joined(attempt, doubt),
  });
  $("rows").classList.remove("stale");
  if (shownVerdictTime !== verdict.time) markNewVerdict();
  shownVerdictTime = verdict.time;
  $("verdict").dataset.side = stripeSide;
}

const isYesOrNo = (question) => question.answer === "yes or no";

export const isLoading = (question) => question?.answer === "done";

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

export function showQuestion(question) {
  const { channel, number, of, again, reseat, last, refused, meanings, part } = question;
  const choice = meanings ? ` (${meanings.join(" / ")} ?)` : "";
  const place = of ? say("of", { number, of }) : channel;
  const choices = ["cancel"];
  if (isYesOrNo(question)) choices.push("yes", "no");
  if (isLoading(question)) choices.push("done");
  if (last) choices.push("take-back");
  write("take-back", say("take-back", { reading: last }));
  showPanel(again ? "ask again" : "ask", again ? say(reseat ? "reseat" : "again") : place, {
    prompt: wordsOf(question),
    part: joined(again ? place : "", part, howToAnswer(question)),
    reason: refused === undefined ? "" : say("not-counted", { text: refused }) + choice,
    choices,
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
