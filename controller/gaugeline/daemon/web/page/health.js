// The alarms, and the state of the instruments and calibrations. While all is well, this is one line.

import { askBeforeChange } from "./access.js";
import { $, button, closeDialogs, element, fill, joined, notice, write } from "./dom.js";
import { act } from "./link.js";
import { clock, say } from "./words.js";

const MOST_PARTS_NAMED = 500;

function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86400)} d`;
}

// The operator's words, which open on a tap to show the details for the engineer.
function trouble(words, details, time = null) {
  const summary = element("summary", "", time && element("time", "", `${clock(time)} `), words);
  return element("li", "", element("details", "", summary, element("p", "", details)));
}

async function clearAlarm({ kind, subject }, words) {
  const change = await askBeforeChange(`${say("clear")}: ${words}`, { needsName: true });
  if (change) act("POST", "api/alarms/clear", { kind, subject, ...change.author }, change.token);
}

async function giveUp() {
  const change = await askBeforeChange(say("give-up"), { needsName: true, needsWhy: true, lines: [say("means.give-up")] });
  if (change) act("POST", "api/give-up", change.author, change.token);
}

$("reload").onclick = async () => {
  const rights = await askBeforeChange(say("reload"), { isRoutine: true });
  const preview = rights && (await act("POST", "api/reload/preview", undefined, rights.token));
  if (!preview) {
    closeDialogs();
    return;
  }
  const lines = preview.changes.length ? preview.changes.map((change) => change.text) : [say("reload-same")];
  const change = await askBeforeChange(say("reload"), { lines, ...rights });
  if (!change) return;
  if (await act("POST", "api/reload", { ...change.author, digest: preview.digest }, change.token)) notice(say("reloaded"), { isGood: true });
};

function alarmItem(alarm) {
  const isCleanUp = alarm.kind === "action" && alarm.subject === "clean-up";
  let words = isCleanUp ? say("alarm.clean-up") : say(`alarm.${alarm.kind}`, alarm);
  if (alarm.parts) words += ` ${say("in-doubt", { count: alarm.parts.length + (alarm.parts.length < MOST_PARTS_NAMED ? "" : "+") })}`;
  const item = trouble(words, alarm.message, alarm.time);
  if (alarm.clearable) item.append(button(say("clear"), () => clearAlarm(alarm, words), "restricted"));
  if (isCleanUp) item.append(button(say("give-up"), giveUp, "restricted"));
  return item;
}

export function showTroubles(status) {
  const { blocked, alarms } = status;
  const isBlocked = status.state === "blocked" && Boolean(blocked) && !status.prompt;
  const needsOwnLine = isBlocked && !alarms.some((alarm) => alarm.explains_block);
  $("blocked").hidden = !needsOwnLine;
  fill("blocked", needsOwnLine ? [blocked] : [], (details) => trouble(say(`fault.${status.blocked_by}`), details));
  const refusals = status.reload_refused ? [status.reload_refused] : [];
  fill("reload-refused", refusals, (details) => trouble(say("reload-refused"), details));
  fill("alarms", alarms.toReversed(), alarmItem);
}

// When the first of them is due. A calibration may expire by its age or by a count of parts, whichever comes first.
function dueText(calibrations) {
  const valid = calibrations.filter(({ problem }) => !problem);
  const seconds = Math.min(...valid.map(({ every, age }) => (every ? every - age : Infinity)));
  const count = Math.min(...valid.map(({ every_parts: every, parts }) => (every ? every - parts : Infinity)));
  if (count < Infinity) return say(seconds < Infinity ? "due-in-either" : "due-in-parts", { time: duration(seconds), count });
  return seconds < Infinity ? say("due-in", { time: duration(seconds) }) : null;
}

// A PLC that cannot be reached is shown like an instrument that does not answer.
function devices({ instruments, plc_trouble }) {
  return plc_trouble ? [{ name: say("plc"), ok: false, fault: plc_trouble }, ...instruments] : instruments;
}

function healthItems(status) {
  const { advice, calibrations } = status;
  const items = advice.map((text) => ({ text: `${say("advice")}: ${text}`, details: null, ok: true }));
  for (const { name, ok, fault } of devices(status)) {
    items.push({ text: say(ok ? "online" : "offline", { name }), details: fault, ok });
  }
  for (const calibration of calibrations) {
    const { channel, problem, age } = calibration;
    const text = say(problem ? "not-calibrated" : "calibrated-ago", { name: channel, time: duration(age ?? 0) });
    items.push({ text, details: problem ?? dueText([calibration]), ok: !problem });
  }
  for (const [name, isDue] of Object.entries(status.checks)) {
    const hasFailed = status.alarms.some(({ kind, subject }) => kind === "check" && subject === `${status.recipe}/${name}`);
    const state = hasFailed ? "check-failed" : "check-due";
    items.push({ text: say(isDue || hasFailed ? state : "check-passed", { name }), details: null, ok: !isDue && !hasFailed });
  }
  return items.sort((a, b) => a.ok - b.ok);
}

function checksText({ checks }) {
  const due = Object.values(checks).filter(Boolean).length;
  return due ? say("checks-due", { count: due }) : "";
}

export function showHealth(status) {
  const { calibrations } = status;
  const offline = devices(status).filter((device) => !device.ok).map((device) => device.name);
  $("offline").hidden = !offline.length || status.state === "starting";
  write("offline", `✕ ${say("offline", { name: offline.join(", ") })}`);

  const good = calibrations.filter((calibration) => !calibration.problem).length;
  const headline = calibrations.length ? say("calibrated", { good, all: calibrations.length }) : say("health");
  const advice = status.advice.length ? `${say("advice")}: ${status.advice.length}` : "";
  fill("health", [joined(headline, dueText(calibrations)), joined(checksText(status), advice)], (text) => element("span", "", text));

  $("calibrate").hidden = !calibrations.length;
  $("calibrate").classList.toggle("due", status.blocked_by === "calibration" && good < calibrations.length && !status.prompt);
  $("prove").hidden = !Object.keys(status.checks).length;
  $("prove").classList.toggle("due", status.blocked_by === "check");

  fill("health-list", healthItems(status), ({ text, details, ok }) => {
    const item = ok ? element("li", "", text) : element("li", "bad", `✕ ${text}`);
    if (details) item.append(element("small", "", details));
    return item;
  });
  write("version", `Gaugeline ${status.version}`);
  fill("groups", status.groups, groupTable);
}

// This table is for the engineer, so it is in English.
function groupTable(group) {
  const day = (time) => time?.slice(0, 10) ?? "–";
  const figure = (value) => value?.toPrecision(2) ?? "–";
  const table = element("table");
  const round = group.age === null ? "no round yet" : `last round ${duration(group.age)} ago, every ${group.every}`;
  table.createCaption().textContent =
    `Group ${group.group}: ${round}. External calibration due ${day(group.due)}, if ${group.shared_drift * 100}% of drift is shared.`;
  const head = ["Member", `Error ${group.unit ?? ""}`, "Correction", "Due", "State"];
  table.insertRow().append(...head.map((text) => element("th", "", text)));
  for (const member of group.members) {
    const cells = [member.channel, figure(member.error), figure(member.correction), day(member.due), member.problem ?? "in use"];
    table.insertRow().append(...cells.map((text) => element("td", member.problem ? "bad" : "", text)));
  }
  return table;
}
