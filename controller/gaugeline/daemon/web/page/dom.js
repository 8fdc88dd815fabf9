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
export function notice(text) {
  write("notice", text);
  $("notice").hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => { $("notice").hidden = true; }, NOTICE_MS);
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog[open]")) dialog.close();
}
