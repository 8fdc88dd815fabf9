// The recent parts. They come from the journal, so they are the same after a reload or a restart.

import { $, SIGNS, button, element, fill } from "./dom.js";
import { openPart } from "./find.js";
import { call } from "./link.js";
import { isOverruled } from "./marks.js";

const AT_ONCE = 8;
const LETTERS_SHOWN = 7;

// Both lists start with the newest verdict. `older` is null unless the operator has paged back.
let newest = [];
let older = null;

export const newestVerdicts = () => newest;

export function addRecent(verdicts) {
  const bySeq = new Map([...newest, ...verdicts].map((verdict) => [verdict.seq, verdict]));
  const recorded = [...bySeq.values()].filter((verdict) => verdict.seq);
  newest = recorded.sort((a, b) => b.seq - a.seq).slice(0, AT_ONCE);
}

// Fewer come back where the journal begins, or where the older ones are in an archive.
async function verdictsUpTo(seq) {
  const verdicts = await call("GET", `api/verdicts?after=${Math.max(seq - AT_ONCE, 0)}&limit=${AT_ONCE}&explain=true`);
  return verdicts.filter((verdict) => verdict.seq <= seq).reverse();
}

export async function loadRecent(seq) {
  const verdicts = await verdictsUpTo(seq);
  newest = newest.filter((verdict) => verdict.seq > seq);
  addRecent(verdicts);
  if (older) older = await verdictsUpTo(older[0].seq);
}

export function forgetRecent() {
  newest = [];
  older = null;
}

async function turnTo(seq) {
  const verdicts = seq < newest[0].seq ? await verdictsUpTo(seq).catch(() => []) : null;
  if (verdicts?.length !== 0) older = verdicts;
  showRecent();
}

function sameAtTheEnd(one, other) {
  let count = 0;
  while (count < one.length && one.at(-1 - count) === other.at(-1 - count)) count += 1;
  return count;
}

// A long id is cut to its end. If a neighbour has the same end, it is cut to the place where the two differ.
function shortLabel({ part, seq }, neighbours) {
  if (!part) return `#${seq}`;
  if (part.length <= LETTERS_SHOWN + 2) return part;
  const others = neighbours.map((verdict) => verdict.part ?? "").filter((other) => other !== part);
  const same = Math.max(0, ...others.map((other) => sameAtTheEnd(part, other)));
  if (same < LETTERS_SHOWN - 1 || same === part.length) return `…${part.slice(-LETTERS_SHOWN)}`;
  const end = Math.max(part.length - same, LETTERS_SHOWN - 1);
  const start = end - (LETTERS_SHOWN - 1);
  return `${start ? "…" : ""}${part.slice(start, end)}…`;
}

export function showRecent() {
  const shown = older ?? newest;
  const labels = shown.map((verdict) => [verdict.seq, shortLabel(verdict, shown), isOverruled(verdict)]);
  fill("recent", labels, ([, label, isMarked], index) => {
    const verdict = shown[index];
    const item = button(SIGNS[verdict.verdict], () => openPart(verdict), verdict.verdict);
    item.append(" ", element("span", "", element(isMarked ? "s" : "bdi", "", label)));
    item.title = verdict.part ?? "";
    return item;
  });
  $("older").disabled = !(shown.at(-1)?.seq > 1);
  $("newer").disabled = !older;
}

$("older").onclick = () => turnTo((older ?? newest).at(-1).seq - 1);
$("newer").onclick = () => turnTo(older[0].seq + AT_ONCE);
