// The one owner of the keyboard. A scanner, a pedal or a gauge may act as a keyboard, and none of them can tap a field.
//
// A character goes to the top dialog if that has a field. It closes a dialog that has none. Without a dialog it goes to
// the main field. Enter does what has the focus, and after a tap the focus returns to the main field.

import { $, topDialog } from "./dom.js";

// A scanner types the control codes of a label with Ctrl: the group and record separators, and the end of transmission.
const CONTROL_CODES = { "]": "\x1d", "^": "\x1e", 6: "\x1e", d: "\x04", D: "\x04" };
// A pedal, a finger or a gauge may bounce, and a scanner may send Enter twice.
export const BOUNCE_MS = 600;
const TYPING_PAUSE_MS = 1000;

let lastKeyInDialogAt = -Infinity;

const fieldsOf = (dialog) => [...dialog.querySelectorAll("input")].filter((input) => input.checkVisibility());
// Windows reports the key AltGr as Ctrl with Alt.
const isCharacter = (event) => [...event.key].length === 1 && !event.metaKey && (!event.ctrlKey || event.altKey);

export const isTypingElsewhere = () => [...document.querySelectorAll("dialog[open]")].some((dialog) => fieldsOf(dialog).length);

// If the dialog were closed now, the rest of what is being typed would land in the main field.
export const isInMidLine = () => isTypingElsewhere() && Date.now() - lastKeyInDialogAt < TYPING_PAUSE_MS;

function fieldInSight() {
  for (let dialog = topDialog(); dialog; dialog = topDialog()) {
    const fields = fieldsOf(dialog);
    if (fields.length) return fields.includes(document.activeElement) ? document.activeElement : fields[0];
    dialog.close();
  }
  return $("part-id");
}

function focusMainField() {
  if (!topDialog() && document.activeElement !== $("language")) $("part-id").focus({ preventScroll: true });
}

function endLine(event) {
  const field = event.target === document.body && !topDialog() ? $("part-id") : event.target;
  const takesScans = field.matches(".scan");
  if (event.key === "Tab" && !(takesScans && field.value)) return;
  const isSecondEnter = !topDialog() && Date.now() - lastKeyInDialogAt < BOUNCE_MS && !$("part-id").value;
  if (event.repeat || isSecondEnter || takesScans) event.preventDefault();
  if (takesScans && !event.repeat && !isSecondEnter) field.form.requestSubmit();
}

function onKey(event) {
  if (event.isComposing || !event.key) return;
  if (topDialog()) lastKeyInDialogAt = Date.now();
  const code = event.ctrlKey && !event.altKey && CONTROL_CODES[event.key];
  if (code && event.target.matches("input") && event.target.value) {
    event.preventDefault();
    if (event.target.matches(".scan")) event.target.value += code;
  } else if (event.key === "Enter" || event.key === "Tab") {
    endLine(event);
  } else if (event.key === "Escape" && !topDialog()) {
    $("part-id").value = "";
    $("part-id").dispatchEvent(new Event("input"));
  } else if (isCharacter(event) && event.key !== " ") {
    fieldInSight().focus();
  }
}

export function ownKeyboard() {
  document.addEventListener("keydown", onKey, true);
  // A click that was made with a key has no `detail`. The focus then stays where the operator has put it.
  document.addEventListener("click", (event) => {
    if (event.detail && !event.target.closest("select") && getSelection().isCollapsed) focusMainField();
  });
  document.addEventListener("change", (event) => {
    if (event.target.matches("select")) focusMainField();
  });
  document.addEventListener("close", focusMainField, true);
  // A touch screen shows its own keyboard only after a tap on the field.
  for (const field of document.querySelectorAll("[inputmode=none]")) {
    field.addEventListener("click", () => { field.inputMode = "text"; });
    field.addEventListener("blur", () => { field.inputMode = "none"; });
  }
  focusMainField();
}
