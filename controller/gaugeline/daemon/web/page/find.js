// The search for a part or a lot, and the details of one verdict. Nothing here inspects.

import { $, SIGNS, button, element, joined, openDialog, write } from "./dom.js";
import { call, messageOf, withdraw } from "./link.js";
import { showMarks } from "./marks.js";
import { inOrder, rowWithReadings } from "./rows.js";
import { moment, say } from "./words.js";

// What the dialog shows: a `part`, or a `lot`. An answer to an older search is dropped.
let search = null;
// The ids in that answer, in capitals.
let shownIds = [];
let openedVerdict = null;

const query = (fields) => new URLSearchParams(fields).toString();

export const findParts = (fields) => call("GET", `api/search?${query({ ...fields, explain: true })}`);

export function openPart(verdict) {
  const { part, seq, recipe, time, reason } = verdict;
  const tags = Object.entries(verdict.tags ?? {}).map(([name, value]) => `${name}: ${value}`);
  const grade = verdict.class && say("class", { name: verdict.class });
  openedVerdict = verdict;
  write("part-title", joined(say(verdict.verdict), part, seq && `#${seq}`));
  write("part-detail", joined(moment(time), recipe && `${say("recipe")}: ${recipe}`, grade, ...tags));
  write("part-reason", reason);
  showLaterFindings(verdict);
  $("part-rows").replaceChildren(...inOrder(verdict.characteristics).map(rowWithReadings));
  $("certificate").hidden = !part;
  $("certificate").href = `api/report?${query({ part })}`;
  $("all-attempts").hidden = !part;
  $("all-attempts").onclick = () => {
    $("part-dialog").close();
    openSearch();
    find({ part });
  };
  openDialog("part-dialog");
  fetchLaterFindings();
}

// A part is marked or put in doubt only after its verdict, so the page's copy of the verdict may not know.
async function fetchLaterFindings() {
  const { seq } = openedVerdict;
  if (!seq) return;
  const [stored] = await call("GET", `api/verdicts?after=${seq - 1}&limit=1`).catch(() => []);
  if (stored?.seq === seq && openedVerdict.seq === seq) showLaterFindings(stored);
}

function showLaterFindings(verdict) {
  write("part-doubt", verdict.doubt && say("doubt", { why: verdict.doubt }));
  showMarks(verdict);
}

function attemptItem(verdict) {
  const grade = verdict.class && say("class", { name: verdict.class });
  const text = joined(`${SIGNS[verdict.verdict]} ${say(verdict.verdict)}`, verdict.recipe, grade, moment(verdict.time), `#${verdict.seq}`);
  const marks = (verdict.marks ?? []).map((mark) => element("small", "", joined(say(`mark.${mark.as}`), mark.by, mark.why)));
  const doubt = verdict.doubt ? element("small", "bad", say("doubt", { why: verdict.doubt })) : null;
  return element("li", "", button(text, () => openPart(verdict), verdict.verdict), ...marks, doubt);
}

function lotItem({ part, state, verdicts }) {
  const name = part ?? `#${verdicts[0].seq}`;
  const open = () => (part ? find({ part }) : openPart(verdicts[0]));
  return element("li", "", button(joined(name, say(`state.${state}`)), open, `state ${state}`));
}

function showFound(heading, { className = "", parts = [], items = [], certificate = null, more = null, archives = [] } = {}) {
  shownIds = parts.map(({ part }) => part?.toUpperCase());
  write("found-title", heading);
  $("found-title").className = className;
  write("found-archives", archives.length ? say("needs-archives", { files: archives.join(", ") }) : "");
  $("found").replaceChildren(...items);
  $("found-certificate").hidden = !certificate;
  if (certificate) $("found-certificate").href = `api/report?${query(certificate)}`;
  $("found-more").hidden = !more;
  $("found-more").onclick = more;
}

function showPart({ parts, archives }) {
  const [{ part, state, verdicts }] = parts;
  const lots = new Set(verdicts.flatMap(({ tags = {} }) => Object.keys(tags).filter((name) => /^lot$/i.test(name)).map((name) => tags[name])));
  const toLots = [...lots].map((lot) => element("li", "", button(say("lot", { lot }), () => find({ lot }))));
  // Where parts and lots are both numbered, one number may be either.
  const asALot = /^\d+$/.test(part) && !lots.has(part) ? [element("li", "", button(say("as-a-lot"), () => find({ lot: part })))] : [];
  showFound(joined(part, say(`state.${state}`)), {
    className: `state ${state}`,
    parts,
    items: [...verdicts.map(attemptItem), ...toLots, ...asALot],
    certificate: verdicts.length ? { part } : null,
    archives,
  });
}

async function findLot(asked, before) {
  const { lot } = asked;
  const { parts, more, archives } = await findParts({ lot, skip: before.length });
  if (search !== asked) return;
  const all = [...before, ...parts];
  showFound(all.length ? joined(say("lot", { lot }), say("parts", { count: all.length + (more ? "+" : "") })) : say("not-found", { text: lot }), {
    parts: all,
    items: all.map(lotItem),
    certificate: all.length ? { lot } : null,
    more: more && (() => findLot(asked, all).catch(showFailure)),
    archives,
  });
}

const showFailure = (error) => showFound(messageOf(error), { className: "bad" });

// A text that is no part's id is looked for as a lot.
async function find(asked) {
  search = asked;
  showFound(say("searching"));
  try {
    const found = asked.part && (await findParts(asked));
    if (search !== asked) return;
    if (found?.parts.length) {
      showPart(found);
    } else if (asked.part?.length > 64) {
      showFound(say("not-found", { text: asked.part }));
    } else {
      search = { lot: asked.lot ?? asked.part };
      await findLot(search, []);
    }
  } catch (error) {
    showFailure(error);
  }
}

export function findAgain() {
  if ($("find").open && search) find({ ...search });
  if ($("part-dialog").open) fetchLaterFindings();
}

// A retest changes the state of a part that is on the screen.
export function followVerdict({ part }) {
  if (part && shownIds.includes(part.toUpperCase())) findAgain();
}

function openSearch() {
  // A scan is now looked up and not measured, so the last verdict must go.
  withdraw();
  search = null;
  showFound("");
  $("find-text").value = "";
  $("find-text").placeholder = $("find-text").ariaLabel = say("find-field");
  openDialog("find");
}

$("open-find").onclick = openSearch;
$("find-form").onsubmit = (event) => {
  event.preventDefault();
  const part = $("find-text").value.trim();
  $("find-text").value = "";
  if (part) find({ part });
};
