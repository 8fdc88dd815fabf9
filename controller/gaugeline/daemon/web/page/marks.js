// The marks in a part's details, and the buttons that make and withdraw them.

import { askBeforeChange } from "./access.js";
import { $, button, element, joined, notice } from "./dom.js";
import { act } from "./link.js";
import { moment, say } from "./words.js";

const KINDS = ["void", "concession", "rework", "scrap", "note"];

export const isVoid = ({ marks = [] }) => marks.some((mark) => mark.as === "void");

// After any mark but a note, an accept or a reject no longer says what to do with the part.
export const isOverruled = ({ fault, marks = [] }) => !fault && marks.some((mark) => mark.as !== "note");

async function send(title, lines, request) {
  const change = await askBeforeChange(title, { needsName: true, needsWhy: true, lines });
  const mark = change && (await act("POST", "api/marks", { ...request, ...change.author }, change.token));
  if (mark) notice([say("marked"), ...mark.effects].join(" "), { isGood: true });
}

export function showMarks({ seq, part, verdict, marks = [], void_rejects: voidRejects = [] }) {
  const which = joined(say(verdict), part, `#${seq}`);
  const items = marks.map((mark) => {
    const text = joined(say(`mark.${mark.as}`), mark.by, moment(mark.time), mark.why);
    const withdraw = () => send(`${say("withdraw-mark")}: ${which}`, [text], { withdraw: mark.seq });
    return element("li", "", element("b", "", text), " ", button(say("withdraw-mark"), withdraw, "restricted"));
  });
  const warnings = voidRejects.map((reject) => element("li", "bad", say("void-reject", { seq: reject })));
  $("part-marks").replaceChildren(...items, ...warnings);
  const kinds = KINDS.filter((kind) => seq && (kind !== "concession" || verdict === "reject"));
  $("mark-buttons").replaceChildren(...kinds.map((kind) => {
    const make = () => send(`${say(`mark.${kind}`)}: ${which}`, [say(`means.${kind}`)], { as: kind, seq });
    return button(say(`mark.${kind}`), make, "restricted");
  }));
}
