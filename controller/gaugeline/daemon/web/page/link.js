// The connection to the daemon: requests, and an event stream that notices when the daemon goes silent.

import { notice, sleep } from "./dom.js";
import { say } from "./words.js";

const SILENCE_MS = 1500;
const RECONNECT_MS = 700;
const TOKEN_KEY = "gaugeline-token";

export const savedToken = () => localStorage.getItem(TOKEN_KEY);
export const saveToken = (token) => localStorage.setItem(TOKEN_KEY, token);

function headers(token) {
  const sent = token ?? savedToken();
  return sent ? { Authorization: `Bearer ${sent}` } : {};
}

// Throws if the request fails. A `token` is sent in place of the saved one.
export async function call(method, path, body, token) {
  const response = await fetch(path, { method, headers: headers(token), body: body && JSON.stringify(body) });
  const answer = await response.json().catch(() => ({ detail: response.statusText }));
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

export const messageOf = (error) => (error instanceof TypeError ? say("no-answer") : error.message);

// Like `call`, but a failure is shown to the operator and gives null.
export async function act(method, path, body, token) {
  try {
    return await call(method, path, body, token);
  } catch (error) {
    notice(messageOf(error));
    return null;
  }
}

// Tells the station that its last verdict may be shown no longer, on this page or on any other.
export function withdraw() {
  return call("DELETE", "api/standing").catch(() => {});
}

// A plain link cannot carry the token, so the report is fetched and then shown in a new tab.
export async function openReport(event) {
  if (!savedToken()) return;
  event.preventDefault();
  const tab = open();
  const response = await fetch(event.target.href, { headers: headers() });
  tab.location = URL.createObjectURL(await response.blob());
}

// Gives null if the promise fails or takes too long.
function within(ms, promise) {
  return Promise.race([promise.catch(() => null), sleep(ms).then(() => null)]);
}

// Returns when the stream ends or goes silent.
async function readEvents(stream, handlers) {
  const reader = stream.getReader();
  const decoder = new TextDecoder();
  let unfinished = "";
  while (true) {
    const chunk = await within(SILENCE_MS, reader.read());
    if (!chunk?.value) return;
    const events = (unfinished + decoder.decode(chunk.value, { stream: true })).split("\n\n");
    unfinished = events.pop();
    for (const event of events) {
      const [nameLine, dataLine] = event.split("\n");
      handlers[nameLine.slice("event: ".length)](JSON.parse(dataLine.slice("data: ".length)));
    }
  }
}

// The browser's EventSource is not used, because it cannot send a token and does not notice a pulled cable.
export async function follow(handlers) {
  while (true) {
    const abort = new AbortController();
    try {
      const request = fetch("api/events?explain=true", { headers: headers(), signal: abort.signal });
      const response = await within(2 * SILENCE_MS, request);
      if (response?.status === 401) handlers.unauthorised();
      if (response?.ok) await readEvents(response.body, handlers);
    } catch (error) {
      reportError(error);
    }
    // However the stream ended, the page no longer knows the verdict.
    abort.abort();
    handlers.lost();
    await sleep(RECONNECT_MS);
  }
}
