// Choosing a recipe, setting the tags, and the controls of the simulator.

import { $, button, element, fill, joined, openDialog, write } from "./dom.js";
import { act, withdraw } from "./link.js";
import { say } from "./words.js";

const MOST_RECIPES_LISTED = 60;
const LONGEST_TAG = 64;
let status = null;

export function showChoosers(next) {
  status = next;
  write("recipe", `${say("recipe")}: ${status.recipe ?? "?"}`);
  $("recipe").classList.toggle("due", status.recipe === null);

  const tags = Object.entries(status.tags);
  $("tags").hidden = !tags.length;
  write("tags", joined(...tags.map(([name, value]) => `${name} ${value || "?"}`)));
  $("tags").classList.toggle("due", Object.values(status.tags).includes(""));

  $("simulated").hidden = !status.simulated;
  $("simulation").hidden = !status.simulated;
  $("sim-press").hidden = !status.question;
  const option = (name) => new Option(name, name);
  fill("sim-instrument", status.instruments.map((instrument) => instrument.name), option);
  fill("sim-channel", status.channels, option);
}

function chooseRecipe(name) {
  $("recipes").close();
  act("PUT", "api/recipe", { name });
}

function listRecipes() {
  const wanted = $("search").value.toLowerCase().split(/\s+/);
  const names = status.recipes.map((recipe) => recipe.name);
  const found = names.filter((name) => wanted.every((word) => name.toLowerCase().includes(word)));
  const listed = found.slice(0, MOST_RECIPES_LISTED);
  const list = $("recipe-list");
  list.replaceChildren(...listed.map((name) => button(name, () => chooseRecipe(name), name === status.recipe ? "primary" : "")));
  if (found.length > listed.length) list.append(say("more", { count: found.length - listed.length }));
}

$("search").oninput = listRecipes;

// Enter chooses only a recipe that was named in full. Anything else may be the scan of a part.
$("recipe-form").onsubmit = (event) => {
  event.preventDefault();
  const text = $("search").value.trim();
  const named = status.recipes.find(({ name }) => name === text);
  const first = $("recipe-list").querySelector("button");
  if (named) {
    chooseRecipe(named.name);
  } else if (!first) {
    write("no-recipe", say("no-recipe", { text }));
    $("search").value = "";
    listRecipes();
  } else if (text) {
    first.focus();
  }
};

$("recipe").onclick = () => {
  // A scan would land in the search and not be measured, so the last verdict must go.
  withdraw();
  write("no-recipe", "");
  $("search").value = "";
  $("search").placeholder = say("search");
  listRecipes();
  openDialog("recipes");
};

const tagFields = () => [...$("tag-fields").querySelectorAll("input")];

function tagField([name, value]) {
  const input = Object.assign(element("input"), { name, value, maxLength: LONGEST_TAG });
  return element("label", "", name, input);
}

// The tags that the recipe requires, and that the station does not have for the next part.
export function missingTags(ofTheLabel = {}) {
  const tags = { ...status.tags, ...ofTheLabel };
  const given = Object.keys(tags).filter((name) => tags[name]).map((name) => name.toLowerCase());
  return status.requires.filter((name) => name !== "part" && !given.includes(name.toLowerCase()));
}

let useTags = null;
let taggedPart = null;

function openTags(title, tags, use, part = null) {
  // The next part's id may be scanned into a tag, so the last verdict must go.
  withdraw();
  useTags = use;
  taggedPart = part;
  write("tag-title", title);
  $("tag-fields").replaceChildren(...tags.map(tagField));
  openDialog("tag-dialog");
  const firstEmpty = tagFields().find((input) => !input.value);
  (firstEmpty ?? tagFields()[0]).focus();
  document.activeElement.select();
}

$("tags").onclick = () => openTags(say("tags"), Object.entries(status.tags), (tags) => act("PUT", "api/tags", { tags }));

// `lines` were scanned before the dialog could open, and are taken out of the list. `begun` is the line after them.
export function askForTags(part, names, { lines, begun }, use) {
  const given = names.map((name) => [name, lines.shift()]);
  const next = given.findIndex(([, value]) => value === undefined);
  if (next < 0) {
    use(Object.fromEntries(given));
    return;
  }
  openTags(say("needs-tags", { part: part || "–" }), given.map(([name, value]) => [name, value ?? ""]), use, part);
  for (const input of tagFields()) input.required = true;
  tagFields()[next].value = begun.value;
  begun.value = "";
}

// A scanner ends each field with Enter or Tab. That moves on to the next field, and saves only after the last one.
$("tag-fields").onkeydown = (event) => {
  const field = event.target;
  if (event.key !== "Enter" && !(event.key === "Tab" && field.value && !event.shiftKey)) return;
  event.preventDefault();
  const next = tagFields()[tagFields().indexOf(field) + 1];
  if (field.value === taggedPart) {
    field.value = ""; // The part was scanned twice. If the tag really is its id, the button saves it.
  } else if (next) {
    next.focus();
    next.select();
  } else {
    $("tag-form").requestSubmit();
  }
};

$("tag-form").onsubmit = (event) => {
  event.preventDefault();
  $("tag-dialog").close();
  useTags(Object.fromEntries(tagFields().map((input) => [input.name, input.value])));
};

const disturb = (body) => act("POST", "api/simulation", body);
$("sim-inject").onclick = () => disturb({ action: "fault", instrument: $("sim-instrument").value, fault: $("sim-fault").value });
$("sim-drift").onclick = () => disturb({ action: "drift", channel: $("sim-channel").value });
$("sim-mend").onclick = () => disturb({ action: "mend" });
$("sim-press").onclick = () => disturb({ action: "press" });
