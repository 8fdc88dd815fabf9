// Calibrations and checks: starting one, confirming its steps, and saying how it ended.

import { askBeforeChange } from "./access.js";
import { notice } from "./dom.js";
import { BOUNCE_MS } from "./keyboard.js";
import { act } from "./link.js";
import { say } from "./words.js";

// The full token that an operator's page was given for the procedure that is under way.
let token;
let requests = 0;
let endedAt = -Infinity;

export const isProcedureBusy = () => requests > 0;

export function forgetProcedureToken() {
  if (!requests) token = undefined;
}

// Resolves to the `token` to send, or to null. The procedure may have been started on another screen.
export async function procedureRights() {
  if (token) return { token };
  const change = await askBeforeChange(say("calibrate"), { isRoutine: true });
  token = change?.token;
  return change;
}

function sayHowItEnded({ calibrations, checks = [], blocked }) {
  const passed = calibrations.every((one) => one.accepted) && checks.every((one) => one.passed);
  if (!passed) notice(say("finished-badly"), { during: "blocked" });
  else if (blocked) notice(say("finished-blocked"), { during: "blocked" });
  else notice(say("finished"), { isGood: true, during: "ready" });
}

async function send(method, path, body) {
  const progress = await act(method, path, body, token);
  if (!progress?.prompt) {
    token = undefined;
    endedAt = Date.now();
  }
  if (progress && !progress.prompt && method !== "DELETE") sayHowItEnded(progress);
  return progress !== null;
}

async function counted(work) {
  requests += 1;
  try {
    return await work();
  } finally {
    requests -= 1;
  }
}

export async function startProcedure(name) {
  // A quick calibration may have ended before the second tap of a double tap.
  if (requests || Date.now() - endedAt < 2 * BOUNCE_MS) return;
  notice("");
  await counted(async () => {
    const change = await askBeforeChange(say(name), { isRoutine: true });
    token = change?.token;
    if (change) await send("POST", `api/${name}`, { ...change.author });
  });
}

// Sends one more request of the procedure, and says whether the station took it.
export const advanceProcedure = (method, path, body) => counted(async () => Boolean(await procedureRights()) && send(method, path, body));
