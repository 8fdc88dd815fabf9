// The operator page: it follows the daemon's status, and sends the daemon what the operator does.

import { askBeforeChange, requireLogin, showAccess } from "./access.js";
import { askForTags, missingTags, showChoosers } from "./choosers.js";
import { $, closeDialogs, notice, write } from "./dom.js";
import { showHealth, showTroubles } from "./health.js";
import { isTypingElsewhere, routeKeys } from "./keyboard.js";
import { act, call, follow, openReport, withdraw } from "./link.js";
import { showLive } from "./live.js";
import { isOverruled } from "./marks.js";
import { isLoading, isVerdictShown, showPanel, showQuestion, showStep, showVerdict } from "./panel.js";
import { addRecent, openPart, showCharts, showResults } from "./results.js";
import { loadWords, say } from "./words.js";

// A pedal, a finger or a gauge may bounce. The second press must not answer a question that nobody has read.
const BOUNCE_MS = 600;

// The daemon's latest status. It is null while there is no connection.
let status = null;
// This page has asked for a part and waits for its verdict.
let measuring = false;
let settingUp = false;
// A scan that got no verdict, with the time of the verdict before it. That earlier verdict must not be shown again.
let unanswered = null;

// The question or prompt on the screen, and when it appeared.
let shownStep = null;
let shownSince = 0;
let answeredPrompt = null;
let answeredQuestion = 0;
let lastTyped = null;
// The full token that an operator's page was given for the calibration or check that is under way.
let procedureToken;

const mayBeBounce = () => Date.now() - shownSince < BOUNCE_MS;

function showState() {
  showLive(Boolean(status && (settingUp || status.prompt) && !status.question));
  if (!status) return;
  const { last, question, prompt } = status;
  const step = question?.step ?? prompt?.step ?? null;
  if (step !== shownStep) {
    shownStep = step;
    shownSince = Date.now();
  }
  // A reading must not land in a tag or a search.
  if (question) closeDialogs();
  for (const id of ["tags", "recipe"]) $(id).disabled = Boolean(question) || measuring;
  write("inspect", say(question ? "enter" : "inspect"));
  $("part-id").placeholder = say(question ? "reading-field" : "scan");
  $("part-id").ariaLabel = $("part-id").placeholder;

  // What is being typed or scanned now may be the id of another part.
  const isTyping = $("part-id").value !== "" || isTypingElsewhere();
  if (!status.alive) {
    showPanel("lost", say("hung"), { reason: say("pass-nothing") });
  } else if (question) {
    showQuestion(question);
  } else if (prompt) {
    showStep(prompt, prompt.step === answeredPrompt);
  } else if (measuring) {
    showPanel("none", say("measuring"));
  } else if (unanswered && unanswered.after === last?.time) {
    showPanel("fault", say("no-verdict"), { part: unanswered.part, reason: say("scan-again") });
  } else if (settingUp) {
    showPanel("ask", say("set-up"), { prompt: say("live") });
  } else if (status.standing && !isTyping && !isOverruled(last)) {
    showVerdict(last);
  } else {
    showPanel("none", say(status.state));
  }
}

function enableControls(on) {
  for (const id of ["inspect", "recipe", "calibrate", "prove", "tags", "set-up"]) $(id).disabled = !on;
}

function onStatus(next) {
  const before = status;
  status = next;
  if (!before) showAccess();
  if (before?.prompt && !status.prompt) procedureToken = undefined;
  // The station could not be told of the lost scan while it was away or starting.
  if (unanswered && (!before || before.state === "starting")) {
    unanswered.after = status.last?.time;
    withdraw();
  }
  if (before && before.recipe !== status.recipe && !measuring) unanswered = null;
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
  status = null;
  answeredPrompt = null;
  answeredQuestion = 0;
  procedureToken = undefined;
  showPanel("lost", say("lost"), { reason: say("pass-nothing") });
  enableControls(false);
  showResults(null);
  showState();
}

function refuseScan(part) {
  unanswered = { part, after: status?.last?.time };
  notice(say("not-measured", { part: part || "–" }));
  withdraw();
  showState();
}

async function inspect(part, tags) {
  if (!status || measuring || status.prompt) {
    refuseScan(part);
    return;
  }
  if (!part && status.requires.includes("part")) {
    refuseScan(part);
    notice(say("needs-id"));
    return;
  }
  if (!tags && missingTags().length) {
    measuring = true;
    unanswered = null;
    const label = await call("GET", `api/label?scan=${encodeURIComponent(part)}`).catch(() => null);
    measuring = false;
    // Another part was scanned meanwhile, so this one may no longer be on the gauge.
    if (unanswered) return;
    const missing = missingTags(label?.tags);
    if (missing.length) {
      askForTags(say("needs-tags", { part: part || "–" }), missing, (given) => inspect(part, given));
      return;
    }
  }
  measuring = true;
  unanswered = null;
  lastTyped = null;
  switchSetUp(false);
  const verdict = await act("POST", "api/inspect", { part, tags });
  const statusAfter = await call("GET", "api/status?explain=true").catch(() => null);
  if (statusAfter && status) onStatus(statusAfter);
  measuring = false;
  // Half a reading must not become the start of the next id.
  if (lastTyped !== null && $("part-id").value) {
    notice(say("not-counted", { text: $("part-id").value }));
    $("part-id").value = "";
  }
  // `unanswered` is set if another part was scanned meanwhile. This verdict is not that part's.
  if (!verdict || !statusAfter || unanswered) {
    unanswered = { part: unanswered?.part ?? part, after: status?.last?.time };
  }
  showState();
}

// The answer names the question that was on the screen, so it cannot count for another one.
async function answer(body, { typed = false } = {}) {
  const { step } = status.question;
  if (mayBeBounce() && (!typed || body.text === lastTyped)) {
    if (body.text) notice(say("not-counted", body));
    return;
  }
  lastTyped = body.text ?? "";
  const reply = await call("POST", "api/answer", { step, ...body }).catch(() => null);
  if (!reply) notice(say("not-counted", body));
  if (!reply || !status) return;
  answeredQuestion = step;
  const hasNextQuestion = status.question?.step > step;
  if (!hasNextQuestion) status.question = reply.question;
  showState();
}

async function startProcedure(name) {
  const change = await askBeforeChange(say(name), { isRoutine: true });
  if (!change) return;
  procedureToken = change.token;
  advanceProcedure("POST", `api/${name}`, { ...change.author });
}

// Sends one request of a calibration or a check, and says whether the station took it.
async function advanceProcedure(method, path, body) {
  // The procedure may have been started on another screen, so a later step may have to ask for the token too.
  if (!procedureToken) {
    const change = await askBeforeChange(say("calibrate"), { isRoutine: true });
    if (!change) return false;
    procedureToken = change.token;
  }
  const progress = await act(method, path, body, procedureToken);
  if (!progress?.prompt) procedureToken = undefined;
  if (progress && !progress.prompt && method !== "DELETE") {
    const passed = progress.calibrations.every((one) => one.accepted) && (progress.checks ?? []).every((one) => one.passed);
    notice(say(passed ? "finished" : "finished-badly"));
  }
  return progress !== null;
}

async function confirmPrompt() {
  if (answeredPrompt === status.prompt.step || mayBeBounce()) return;
  answeredPrompt = status.prompt.step;
  showState();
  const taken = await advanceProcedure("POST", "api/calibrate/continue", { step: answeredPrompt });
  if (!taken) answeredPrompt = null;
}

function cancel() {
  if (status.question) answer({ give_up: true });
  else advanceProcedure("DELETE", "api/calibrate");
}

function switchSetUp(on) {
  settingUp = on;
  $("set-up").ariaPressed = String(on);
  showState();
}

function openShownPart() {
  if (isVerdictShown()) openPart(status.last);
}

$("trigger").onsubmit = (event) => {
  event.preventDefault();
  const text = $("part-id").value.trim();
  $("part-id").value = "";
  if (status?.question) {
    if (text) answer({ text }, { typed: true });
    else if (isLoading(status.question)) answer({ text: "yes" });
  } else if (status?.prompt && !text) {
    confirmPrompt();
  } else {
    inspect(text);
  }
};

const taps = {
  "set-up": () => switchSetUp(!settingUp),
  calibrate: () => startProcedure("calibrate"),
  prove: () => startProcedure("prove"),
  done: () => (isLoading(status.question) ? answer({ text: "yes" }) : confirmPrompt()),
  yes: () => answer({ text: "yes" }),
  no: () => answer({ text: "no" }),
  "take-back": () => answer({ take_back: true }),
  cancel,
  word: openShownPart,
  reason: openShownPart,
  tags: showState,
  shift: () => $("shift-dialog").showModal(),
  health: () => $("health-dialog").showModal(),
  offline: () => $("health-dialog").showModal(),
  report: openReport,
  certificate: openReport,
};
for (const [id, tap] of Object.entries(taps)) $(id).addEventListener("click", tap);
for (const close of document.querySelectorAll(".close")) close.onclick = () => close.parentElement.close();
for (const id of ["run", "why"]) new ResizeObserver(showCharts).observe($(id));
$("part-id").oninput = showState;
routeKeys(refuseScan);

await loadWords($("language"));
follow({
  status: onStatus,
  verdict: (verdict) => addRecent([verdict]),
  lost: onLost,
  unauthorised: requireLogin,
});
