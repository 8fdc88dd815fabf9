// The alarms, and the state of the instruments and calibrations. While all is well, this is one line.

import { askBeforeChange } from "./access.js";
import { $, button, closeDialogs, element, fill, joined, notice, write } from "./dom.js";
import { act } from "./link.js";
import { clock, say } from "./words.js";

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
  const change = await askBeforeChange(`${say("clear")}: ${words}`);
  if (change) act("POST", "api/alarms/clear", { kind, subject, ...change.author }, change.token);
}

$("reload").onclick = async () => {
  const rights = await askBeforeChange(say("reload"), { isRoutine: true });
  const preview = rights && (await act("POST", "api/reload/preview", undefined, rights.token));
  if (!preview) {
    closeDialogs();
    return;
  }
  const lines = preview.changes.length ? preview.changes.map((change) => change.text) : [say("reload-same")];
  const change = await askBeforeChange(say("reload"), { lines, token: rights.token });
  if (!change) return;
  if (await act("POST", "api/reload", { ...change.author, digest: preview.digest }, change.token)) notice(say("reloaded"));
};

function alarmItem(alarm) {
  const isCleanUp = alarm.kind === "action" && alarm.subject === "clean-up";
  let words = isCleanUp ? say("alarm.clean-up") : say(`alarm.${alarm.kind}`, alarm);
  if (alarm.parts) words += ` ${say("in-doubt", { count: alarm.parts.length })}`;
  const item = trouble(words, alarm.message, alarm.time);
  if (alarm.clearable) item.append(button(say("clear"), () => clearAlarm(alarm, words), "restricted"));
  return item;
}

export function showTroubles(status) {
  const { blocked, alarms } = status;
  const isBlocked = status.state === "blocked" && Boolean(blocked) && !status.prompt;
  const needsOwnLine = isBlocked && !alarms.some((alarm) => alarm.explains_block);
  $("blocked").hidden = !needsOwnLine;
  fill("blocked", needsOwnLine ? [blocked] : [], (details) => trouble(say(`fault.${status.blocked_by}`), details));
  fill("alarms", alarms.toReversed(), alarmItem);
}

function secondsUntilDue({ every, age, problem }) {
  return every && !problem ? every - age : Infinity;
}

function dueText(seconds) {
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
    items.push({ text, details: problem ?? dueText(secondsUntilDue(calibration)), ok: !problem });
  }
  return items.sort((a, b) => a.ok - b.ok);
}

export function showHealth(status) {
  const { calibrations } = status;
  const offline = devices(status).filter((device) => !device.ok).map((device) => device.name);
  $("offline").hidden = !offline.length || status.state === "starting";
  write("offline", `✕ ${say("offline", { name: offline.join(", ") })}`);

  const good = calibrations.filter((calibration) => !calibration.problem).length;
  const headline = calibrations.length ? say("calibrated", { good, all: calibrations.length }) : say("health");
  const soonest = Math.min(...calibrations.map(secondsUntilDue));
  const advice = status.advice.length ? `${say("advice")}: ${status.advice.length}` : "";
  fill("health", [joined(headline, dueText(soonest)), advice], (text) => element("span", "", text));

  $("calibrate").hidden = !calibrations.length;
  $("calibrate").classList.toggle("due", status.blocked_by === "calibration" && good < calibrations.length && !status.prompt);
  $("prove").hidden = !Object.keys(status.checks).length;
  $("prove").classList.toggle("due", status.blocked_by === "check");

  fill("health-list", healthItems(status), ({ text, details, ok }) => {
    const item = ok ? element("li", "", text) : element("li", "bad", `✕ ${text}`);
    if (details) item.append(element("small", "", details));
    return item;
  });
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
