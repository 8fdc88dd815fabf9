// The operator page: it follows the daemon's status, and sends the daemon what the operator does.

import { requireLogin, showAccess } from "./access.js";
import { askForTags, missingTags, showChoosers } from "./choosers.js";
import { $, SIGNS, closeDialogs, dropNotice, joined, notice, openDialog, write } from "./dom.js";
import { findAgain, followVerdict, openPart } from "./find.js";
import { showHealth, showTroubles } from "./health.js";
import { BOUNCE_MS, isInMidLine, isTypingElsewhere, ownKeyboard } from "./keyboard.js";
import { kindOf, meaningOf } from "./keys.js";
import { act, call, follow, openReport, withdraw } from "./link.js";
import { showLive } from "./live.js";
import { isOverruled } from "./marks.js";
import { hasBeenSeen, isVerdictShown, reasonFor, showIsItAnId, showPanel, showQuestion, showStep, showVerdict } from "./panel.js";
import { advanceProcedure, forgetProcedureToken, isProcedureBusy, procedureRights, startProcedure } from "./procedures.js";
import { addRecent } from "./recent.js";
import { showCharts, showResults } from "./results.js";
import { loadWords, say } from "./words.js";

// For how many seconds the last reading of a part can be taken back.
const REVIEW = Math.min(Math.max(Number(new URLSearchParams(location.search).get("review") ?? 4) || 0, 0), 600);

// The daemon's latest status. It is undefined at first, and null while there is no connection.
let status;
// This page has asked for a part and waits for its verdict.
let measuring = false;
// The station has not yet replied to an answer, or to a question about a label.
let awaitingReply = false;
let settingUp = false;
// A scan that got no verdict, with the time of the verdict before it. That earlier verdict must not be shown again.
let unanswered = null;
// A line that may be a reading, and would have become the id of a new part.
let maybeAnId = null;
// Lines that came while the station was not ready for them.
const kept = [];
// How the line in the field began: at which question, or ahead of the next one.
let lineStart = {};

// The question or prompt on the screen, and when it appeared or went.
let shownStep = null;
let shownSince = -Infinity;
let answeredPrompt = null;
let answeredQuestion = 0;
let lastTyped = null;

// A second press must not answer a question that nobody has read.
const mayBeBounce = () => Date.now() - shownSince < BOUNCE_MS;

// A row of the table in keys.js.
function keyState() {
  if (status === undefined) return "opening";
  if (!status?.alive) return "lost";
  if (status.question) return { review: "review", done: "load-again" }[status.question.answer] ?? "question";
  if (awaitingReply) return "between";
  // The reply to the last step may come before the status that ends its prompt.
  if (status.prompt) return status.prompt.step === answeredPrompt && !status.prompt.left ? "between" : "prompt";
  if (status.by_hand && (measuring || (answeredQuestion && status.state === "busy"))) return "between";
  if (measuring) return "measuring";
  if (maybeAnId !== null) return "is-it-an-id";
  return status.by_hand ? "ready-by-hand" : "ready";
}

function showState() {
  const step = status?.question?.step ?? status?.prompt?.step ?? null;
  if (step !== shownStep) {
    shownStep = step;
    shownSince = Date.now();
    maybeAnId = null;
  }
  if (kept.length && !["opening", "between"].includes(keyState())) {
    takeLine({ ...kept.shift(), isAhead: true });
    return;
  }
  showLive(Boolean(status && (settingUp || status.prompt) && !status.question));
  if (!status) return;
  const { last, question, prompt, interrupted } = status;
  // A reading must not land in a tag or a search. The dialog that asks for the full token belongs to the question.
  // On another screen the dialogs stay open, or else what is typed there would become a reading.
  if (question && (measuring || isProcedureBusy()) && !isInMidLine()) closeDialogs(question.restricted ? "change" : null);
  for (const id of ["tags", "recipe"]) $(id).disabled = Boolean(question) || measuring;
  $("open-find").disabled = measuring;
  for (const id of ["calibrate", "prove"]) $(id).disabled = Boolean(question || prompt) || measuring || isProcedureBusy();
  write("inspect", say(question ? "enter" : "inspect"));
  $("part-id").placeholder = say(keyState() === "question" ? "reading-field" : "scan");
  $("part-id").ariaLabel = $("part-id").placeholder;

  // What is being typed or scanned now may be the id of another part.
  const isTyping = $("part-id").value !== "" || isTypingElsewhere();
  const isUnanswered = unanswered && unanswered.after === last?.time;
  if (!status.alive) {
    showPanel("lost", say("hung"), { reason: say("pass-nothing") });
  } else if (question) {
    showQuestion(question);
  } else if (prompt) {
    showStep(prompt, prompt.step === answeredPrompt);
  } else if (measuring || awaitingReply) {
    showPanel("none", say("measuring"));
  } else if (maybeAnId !== null) {
    showIsItAnId(maybeAnId, interrupted ?? last);
  } else if (settingUp) {
    showPanel("ask", say("set-up"), { prompt: say("live") });
  } else if (interrupted && status.state === "ready" && !(isUnanswered && unanswered.wasRefused)) {
    showPanel("fault", say("no-verdict"), { part: interrupted.part, reason: say("interrupted") });
  } else if (isUnanswered) {
    showPanel("fault", say("no-verdict"), { part: unanswered.part, reason: say("scan-again") });
  } else if (status.standing && !isTyping && !isOverruled(last)) {
    showVerdict(last, status.marks);
  } else {
    const names = status.state === "ready" ? missingTags().join(", ") : "";
    showPanel("none", say(status.state), {
      part: interrupted?.part,
      reason: interrupted && say("interrupted"),
      note: names && say("missing-tags", { names }),
    });
  }
}

function enableControls(on) {
  for (const id of ["inspect", "recipe", "calibrate", "prove", "tags", "set-up", "open-find"]) $(id).disabled = !on;
}

// Each of these can change what is known about an earlier part.
const laterFindings = ({ marks, alarms, calibrations }) => `${marks} ${[...alarms, ...calibrations].map(({ seq }) => seq)}`;

function onStatus(next) {
  const before = status;
  status = next;
  if (!before) showAccess();
  if (!status.prompt && !status.question && (before?.prompt || before?.question)) forgetProcedureToken();
  // The station could not be told of the lost scan while it was away or starting.
  if (unanswered && (!before || before.state === "starting")) {
    unanswered.after = status.last?.time;
    withdraw();
  }
  if (before && before.recipe !== status.recipe && !measuring) unanswered = null;
  if (before && laterFindings(before) !== laterFindings(status)) findAgain();
  if (before && Boolean(status.blocked) !== Boolean(before.blocked)) dropNotice(status.blocked ? "ready" : "blocked");
  if (before && before.seq !== status.seq) maybeAnId = null;
  // This event may be older than the reply to an answer. A question that was answered must not come back.
  if (status.question?.step <= answeredQuestion) {
    const isNewer = before?.question?.step > answeredQuestion;
    status.question = isNewer ? before.question : null;
  }
  enableControls(true);
  document.title = status.station;
  write("station", status.station);
  showChoosers(status);
  showHealth(status);
  showTroubles(status);
  showResults(status);
  showState();
}

function onLost() {
  // The details of an old accept must not cover the warning.
  if (status) {
    closeDialogs("login");
    notice("");
  }
  status = null;
  answeredPrompt = null;
  answeredQuestion = 0;
  maybeAnId = null;
  forgetProcedureToken();
  showPanel("lost", say("lost"), { reason: say("pass-nothing") });
  enableControls(false);
  showResults(null);
  showState();
}

function refuseScan(part, words = say("not-measured", { part: part || "–" })) {
  unanswered = { part, after: status?.last?.time, wasRefused: true };
  notice(words);
  withdraw();
}

// The tags that the recipe requires may be on the part's label. The operator is asked for the rest.
async function completeTags(part) {
  awaitingReply = true;
  const label = await call("GET", `api/label?scan=${encodeURIComponent(part)}`).catch(() => null);
  awaitingReply = false;
  const missing = missingTags(label?.tags);
  if (missing.length) {
    while (kept[0]?.text === part) kept.shift();
    const lines = kept.splice(0, missing.length).map((line) => line.text);
    askForTags(part, missing, { lines, begun: $("part-id") }, (tags) => inspect(part, tags));
  } else {
    inspect(part, {});
  }
  showState();
}

// With readings by hand, the next scan may come before the verdict. The operator must still learn what it was.
function recallLastVerdict() {
  const { last } = status;
  if (!(last && status.by_hand) || hasBeenSeen(last) || isOverruled(last)) return;
  const verdict = joined(`${SIGNS[last.verdict]} ${say(last.verdict)}`, last.part, reasonFor(last));
  notice(say("last-part", { verdict }), { isGood: last.verdict === "accept", during: "part" });
}

async function inspect(part, tags) {
  maybeAnId = null;
  if (!status || measuring) return refuseScan(part);
  if (!part && status.requires.includes("part")) return refuseScan(part, say("needs-id"));
  notice("");
  recallLastVerdict();
  if (!tags && missingTags().length) return completeTags(part);
  measuring = true;
  unanswered = null;
  lastTyped = null;
  const request = act("POST", "api/inspect", { part, tags, review: REVIEW });
  switchSetUp(false);
  const verdict = await request;
  const statusAfter = await call("GET", "api/status?explain=true").catch(() => null);
  if (statusAfter && status) onStatus(statusAfter);
  measuring = false;
  dropNotice("part");
  // `unanswered` is set if another part was scanned meanwhile. This verdict is not that part's.
  if (!verdict || !statusAfter || unanswered) unanswered = { part, ...unanswered, after: status?.last?.time };
  showState();
}

const notCounted = (text) => notice(say("not-counted", { text }));

// The answer names the question that was on the screen, so it cannot count for another one.
async function answer(body) {
  const { step, restricted } = status.question;
  const rights = restricted ? await procedureRights() : {};
  let reply = null;
  if (rights && status) {
    answeredQuestion = step;
    status.question = null;
    awaitingReply = true;
    reply = await call("POST", "api/answer", { step, review: REVIEW, ...body }, rights.token).catch(() => null);
    awaitingReply = false;
    // The next status brings the question back, if it is still asked.
    if (!reply) answeredQuestion = 0;
  }
  if (!reply) notCounted(body.text ?? "–");
  else if (status && !status.question && reply.question?.step > answeredQuestion) status.question = reply.question;
  showState();
}

function tapAnswer(body) {
  if (!status?.question || mayBeBounce()) return;
  $("part-id").value = "";
  lastTyped = null;
  answer(body);
}

function typeAnswer({ text, began, isAhead }) {
  const { step, again, far_off: farOff, refused } = status.question;
  // Whoever typed ahead expected the next characteristic, and not a question about the last one.
  const isUnexpected = isAhead && (again || farOff || refused !== undefined);
  const isSentTwice = mayBeBounce() && text === lastTyped;
  // The station must learn of another part's id, so that it ends this part.
  const mayBeAnId = status.question.answer !== "text" && /^\p{L}.*\d/u.test(text);
  if (!mayBeAnId && (isUnexpected || isSentTwice || (began !== undefined && began !== step))) {
    notCounted([text, ...kept.splice(0).map((line) => line.text)].join(", "));
    return;
  }
  lastTyped = text;
  answer({ text });
}

async function confirmPrompt() {
  if (answeredPrompt === status.prompt.step || mayBeBounce()) return;
  answeredPrompt = status.prompt.step;
  const taken = await advanceProcedure("POST", "api/calibrate/continue", { step: answeredPrompt });
  if (!taken) answeredPrompt = null;
}

const done = () => (status.question ? tapAnswer({ text: "yes" }) : confirmPrompt());

// What each meaning of keys.js does with a line.
const MEANT = {
  ignore: () => {},
  keep: (line) => kept.push(line),
  refuse: ({ text }) => refuseScan(text),
  drop: ({ text }) => notCounted(text),
  "too-late": () => notice(say("too-late")),
  inspect: ({ text }) => inspect(text),
  ask: ({ text }) => { maybeAnId = text; },
  answer: typeAnswer,
  "take-back": () => {
    lastTyped = null;
    if (status.question.last) answer({ take_back: true });
  },
  done,
  "done-and-keep": (line) => {
    if (status.question.restricted) return notCounted(line.text);
    kept.unshift(line);
    return answer({ text: "yes" });
  },
};

// A part that did not pass may have ended early, with the operator still typing its readings.
function areDigitsAnId(text, state) {
  const last = status?.interrupted ?? status?.last;
  const isLong = text.length > 4;
  if (state === "review" || last?.verdict === "reject") return isLong;
  return last?.verdict !== "fault";
}

function takeLine(line) {
  const state = keyState();
  let kind = kindOf(line.text, { digitsAreAnId: areDigitsAnId(line.text, state) });
  // The line began as a reading, and its question has gone. Half a reading must not be the start of an id.
  if (kind === "text" && line.began !== undefined) kind = "reading";
  if (!(kind === "empty" && line.byKey && mayBeBounce())) MEANT[meaningOf(state, kind)](line);
  showState();
}

function sayYesOrNo(text) {
  if (status?.question) tapAnswer({ text: status.question.far_off ?? text });
  else if (text === "yes" && maybeAnId !== null) inspect(maybeAnId);
  maybeAnId = null;
}

function cancel() {
  if (status.question) tapAnswer({ give_up: true });
  else advanceProcedure("DELETE", "api/calibrate");
}

function switchSetUp(on) {
  settingUp = on;
  $("set-up").ariaPressed = String(on);
  showState();
}

function startNamedProcedure(name) {
  unanswered = null;
  startProcedure(name);
}

function openShownPart() {
  if (isVerdictShown()) openPart(status.last);
}

$("part-id").oninput = () => {
  if ($("part-id").value.length === 1) {
    lineStart = keyState() === "question" ? { began: status.question.step } : { isAhead: keyState() === "between" };
  }
  showState();
};

$("trigger").onsubmit = (event) => {
  event.preventDefault();
  const text = $("part-id").value.trim();
  const line = { ...(text && lineStart), text, byKey: !event.submitter };
  $("part-id").value = "";
  lineStart = {};
  takeLine(line);
};

const taps = {
  "set-up": () => switchSetUp(!settingUp),
  calibrate: () => startNamedProcedure("calibrate"),
  prove: () => startNamedProcedure("prove"),
  done,
  yes: () => sayYesOrNo("yes"),
  no: () => sayYesOrNo("no"),
  "take-back": () => tapAnswer({ take_back: true }),
  cancel,
  word: openShownPart,
  reason: openShownPart,
  shift: () => openDialog("shift-dialog"),
  health: () => openDialog("health-dialog"),
  offline: () => openDialog("health-dialog"),
  report: openReport,
  certificate: openReport,
  "found-certificate": openReport,
};
for (const [id, tap] of Object.entries(taps)) $(id).addEventListener("click", tap);
for (const close of document.querySelectorAll(".close")) close.onclick = () => close.parentElement.close();
for (const id of ["run", "why"]) new ResizeObserver(showCharts).observe($(id));
document.addEventListener("click", showState);
$("verdict").addEventListener("history", showState);
ownKeyboard();

await loadWords($("language"));
follow({
  status: onStatus,
  verdict: (verdict) => {
    addRecent([verdict]);
    followVerdict(verdict);
  },
  lost: onLost,
  unauthorised: requireLogin,
});
