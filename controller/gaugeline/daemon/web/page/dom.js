// Helpers that build the page. Text from the station is always set as text, never as markup.

const NOTICE_MS = 12000;
export const SIGNS = { accept: "✓", reject: "✕", fault: "!", recorded: "•" };

export const $ = (id) => document.getElementById(id);
export const sleep = (ms) => new Promise((resume) => setTimeout(resume, ms));

// Joins the texts that are not empty.
export const joined = (...texts) => texts.filter(Boolean).join(" · ");

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child !== null && child !== undefined));
  return node;
}

export function button(text, onclick, className) {
  const node = element("button", className, text);
  node.onclick = onclick;
  return node;
}

export function write(id, text) {
  const wanted = text ?? "";
  if ($(id).textContent !== wanted) $(id).textContent = wanted;
}

// A list is rebuilt only when its data has changed, so that a button is not replaced under a finger.
const shownData = new Map();
export function fill(id, data, build) {
  const text = JSON.stringify(data);
  if (shownData.get(id) === text) return;
  shownData.set(id, text);
  $(id).replaceChildren(...data.map(build));
}

// Writes a number with as many digits as its uncertainty supports.
export function rounded(value, uncertainty) {
  if (!uncertainty) return String(Number(value.toPrecision(8)));
  const decimals = 1 - Math.floor(Math.log10(uncertainty));
  return decimals > 9 ? value.toExponential(4) : value.toFixed(Math.max(decimals, 0));
}

let noticeTimer = 0;
let noticeDuring = null;

// A notice is shown as trouble unless it `isGood`. One that is true only `during` some state goes with that state.
export function notice(text, { isGood = false, during = null } = {}) {
  for (const node of document.querySelectorAll(".notice")) {
    node.textContent = text;
    node.hidden = !text;
    node.classList.toggle("good", isGood);
  }
  noticeDuring = during;
  clearTimeout(noticeTimer);
  if (text && (isGood || !during)) noticeTimer = setTimeout(() => notice(""), NOTICE_MS);
}

export function dropNotice(endedState) {
  if (noticeDuring === endedState) notice("");
}

// In the order in which they were opened. The browser does not say which one lies on top.
let opened = [];

export function openDialog(id) {
  opened = [...opened.filter((dialog) => dialog !== $(id)), $(id)];
  if ($(id).open) return;
  // Chromium would later give the focus back to this field without its caret, and every key would be lost.
  document.activeElement?.blur();
  $(id).showModal();
}

export const topDialog = () => opened.findLast((dialog) => dialog.open);

export function closeDialogs(...except) {
  for (const dialog of opened.toReversed()) {
    if (!except.includes(dialog.id)) dialog.close();
  }
}
