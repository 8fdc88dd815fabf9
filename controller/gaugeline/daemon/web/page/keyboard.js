// A scanner, a pedal or a gauge may act as a keyboard. Whatever was touched last, its keys go to the one field.

import { $, closeDialogs } from "./dom.js";

// A scanner types the control codes of a label with Ctrl: the group and record separators, and the end of transmission.
const CONTROL_CODES = { "]": "\x1d", "^": "\x1e", 6: "\x1e", d: "\x04", D: "\x04" };

// These dialogs have fields of their own, which take the keys while they are open.
export function isTypingElsewhere() {
  return ["login", "tag-dialog", "change"].some((id) => $(id).open);
}

// `onLostScan` is called with a scan that landed in the recipe search.
export function routeKeys(onLostScan) {
  const field = $("part-id");

  function onKey(event) {
    if (isTypingElsewhere()) return;
    if (event.target === $("search")) {
      if (event.key === "Enter") onLostScan($("search").value);
      return;
    }
    const code = event.ctrlKey && !event.altKey && CONTROL_CODES[event.key];
    if (code && field.value) {
      event.preventDefault();
      field.value += code;
    }
    if (event.ctrlKey || event.metaKey) return;
    // Some scanners and gauges end with Tab.
    const isEnd = event.key === "Enter" || (event.key === "Tab" && field.value !== "");
    const isCharacter = event.key.length === 1;
    if (isEnd || isCharacter) closeDialogs();
    if (isEnd) {
      event.preventDefault();
      if (!event.repeat) $("trigger").requestSubmit();
    } else if (isCharacter && event.key !== " ") {
      field.focus();
    }
  }

  document.addEventListener("keydown", onKey, true);
  // A touch screen shows its own keyboard only after a tap on the field.
  field.addEventListener("click", () => { field.inputMode = "text"; });
  field.addEventListener("blur", () => { field.inputMode = "none"; });
}
