// What the keys mean in each state of the page. keyboard.js collects the keys, and main.js carries out the meaning.
//
// A character is always added to the field that the operator sees. Only a whole line has a meaning. A line ends with
// Enter, or with Tab if it is not empty.

const KINDS = ["empty", "reading", "take-back", "text"];

const MEANINGS = {
  //                  empty      reading    take-back    text
  // The page has not heard from the station yet.
  opening:           ["ignore",  "keep",    "ignore",    "keep"],
  lost:              ["refuse",  "refuse",  "ignore",    "refuse"],
  ready:             ["inspect", "inspect", "too-late",  "inspect"],
  // The recipe is measured by hand, so the operator may not have seen that the last part has ended.
  "ready-by-hand":   ["inspect", "ask",     "too-late",  "inspect"],
  // The page asks whether a line was a part's id.
  "is-it-an-id":     ["ignore",  "ask",     "too-late",  "inspect"],
  // Instruments are measuring. Another scan means that the part was exchanged too early.
  measuring:         ["refuse",  "refuse",  "ignore",    "refuse"],
  // A question, the verdict of a part by hand, or the end of a calibration is on its way.
  between:           ["ignore",  "keep",    "keep",      "keep"],
  question:          ["ignore",  "answer",  "take-back", "answer"],
  "load-again":      ["done",    "answer",  "ignore",    "answer"],
  // All readings are there, and the last one can still be taken back.
  review:            ["done",    "drop",    "take-back", "done-and-keep"],
  // A standard or a check part is to be placed, or taken off.
  prompt:            ["done",    "refuse",  "ignore",    "refuse"],
};

const NUMBER = /^[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]\d+)?\s*(mm|cm|m|[µu]m|in|g|kg|mg|°|%)?$/i;
const YES_OR_NO = /^(y|n|yes|no|true|false)$/i;

// Many plants number their parts, so digits alone are taken for a reading only where one may well have been meant.
export function kindOf(line, { digitsAreAnId = false } = {}) {
  const text = line.normalize("NFKC");
  if (text === "") return "empty";
  if (text === "<") return "take-back";
  if (/^\d+$/.test(text)) return digitsAreAnId ? "text" : "reading";
  return NUMBER.test(text) || YES_OR_NO.test(text) ? "reading" : "text";
}

export const meaningOf = (state, kind) => MEANINGS[state][KINDS.indexOf(kind)];
