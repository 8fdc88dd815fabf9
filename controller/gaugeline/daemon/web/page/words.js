// The operator's words, from one file for each language. A word that a file lacks is taken from English.

const LANGUAGE_KEY = "gaugeline-language";
let words = {};

export function say(key, values = {}) {
  const text = words[key] ?? key;
  return text.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? "");
}

export function clock(time, timeStyle = "short") {
  return new Date(time).toLocaleTimeString([], { hourCycle: "h23", timeStyle });
}

// The Swedish form of a date is that of ISO 8601, which nobody can misread.
export const moment = (time) => `${new Date(time).toLocaleDateString("sv")} ${clock(time, "medium")}`;

async function load(path) {
  const response = await fetch(path);
  return response.json();
}

function chooseLanguage(known) {
  const fromAddress = new URLSearchParams(location.search).get("lang");
  const wishes = [fromAddress, localStorage.getItem(LANGUAGE_KEY), ...navigator.languages];
  const codes = wishes.map((wish) => wish?.split("-")[0]);
  return codes.find((code) => Object.hasOwn(known, code)) ?? "en";
}

export async function loadWords(chooser) {
  const known = await load("page/words");
  const language = chooseLanguage(known);
  words = { ...(await load("page/words/en.json")), ...(await load(`page/words/${language}.json`)) };
  document.documentElement.lang = language;
  for (const node of document.querySelectorAll("[data-word]")) node.textContent = say(node.dataset.word);
  for (const node of document.querySelectorAll("[data-label]")) node.title = node.ariaLabel = say(node.dataset.label);
  for (const [code, name] of Object.entries(known)) chooser.add(new Option(name, code, false, code === language));
  chooser.onchange = () => {
    localStorage.setItem(LANGUAGE_KEY, chooser.value);
    const address = new URL(location);
    address.searchParams.delete("lang");
    location.replace(address);
  };
}
