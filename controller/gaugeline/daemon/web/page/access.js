// Signing in, and the dialog that comes before a change: it asks who and why, and for the full token if need be.

import { $, closeDialogs, element, openDialog, write } from "./dom.js";
import { call, saveToken, savedToken, withdraw } from "./link.js";
import { say } from "./words.js";

let role = null;
let loginRequired = false;
let confirmChange = null;

// Null if the station does not know the token.
async function roleOf(token) {
  const access = await call("GET", "api/access", undefined, token).catch(() => null);
  return access?.role ?? null;
}

export async function showAccess() {
  if (loginRequired) $("login").close();
  loginRequired = false;
  role = await roleOf(savedToken());
  document.body.dataset.role = role;
  $("access").hidden = !role || !savedToken();
  write("access", say(`role.${role}`));
}

function openLogin() {
  write("rights", loginRequired ? "" : say(`rights.${role}`));
  write("login-error", "");
  $("token").value = "";
  openDialog("login");
}

export function requireLogin() {
  loginRequired = true;
  if (!$("login").open) openLogin();
}

$("access").onclick = () => {
  withdraw();
  openLogin();
};

$("login-form").onsubmit = async (event) => {
  event.preventDefault();
  const token = $("token").value.trim();
  $("token").value = "";
  if (!(await roleOf(token))) {
    write("login-error", say("wrong-token"));
    return;
  }
  saveToken(token);
  $("login").close();
  showAccess();
};

// Resolves to the author and the token for one change, or to null if the dialog is closed.
// Nothing that is typed here is saved, because the next person at the screen must not inherit it.
// A routine change, such as a calibration, opens the dialog only if it needs the full token.
// `lines` say what will change. `token` and `author` are what an earlier step of this change was given.
export function askBeforeChange(title, { isRoutine = false, needsName = false, needsWhy = false, lines = [], token, author = {} } = {}) {
  const needsToken = role === "operator" && !token;
  if (isRoutine && !needsToken) return Promise.resolve({});
  // A scan would be typed into this dialog and not be measured, so the last verdict must go.
  withdraw();
  closeDialogs("find");
  write("change-title", title);
  $("change-lines").replaceChildren(...lines.map((line) => element("li", "", line)));
  write("change-error", "");
  $("change-form").reset();
  $("change-by").required = needsName;
  $("change-why").required = needsWhy;
  $("change-by").value = author.by ?? "";
  $("change-why").value = author.why ?? "";
  $("change-token").value = token ?? "";
  $("change-rights").hidden = !needsToken;
  openDialog("change");
  $("change-by").focus();
  return new Promise((resolve) => {
    confirmChange = resolve;
    $("change").onclose = () => {
      // The browser reports a close late, when the next step of the change may have opened the dialog again.
      if ($("change").open) return;
      $("change-form").reset();
      resolve(null);
    };
  });
}

// Only the button confirms. The Enter at the end of a scan, or from a pedal, must not clear an alarm.
$("change-form").onsubmit = (event) => event.preventDefault();
$("change-confirm").onclick = async () => {
  const typed = (id) => $(id).value.trim() || undefined;
  for (const id of ["change-by", "change-why"]) $(id).value = $(id).value.trim();
  if (!$("change-form").reportValidity()) return;
  const token = typed("change-token");
  if (role === "operator" && (await roleOf(token)) !== "full") {
    write("change-error", say("wrong-token"));
    return;
  }
  confirmChange({ token, author: { by: typed("change-by"), why: typed("change-why") } });
  $("change").close();
};
