// Live readings, for the set-up and while a standard is placed. The station is free for parts between them.

import { $, fill, sleep } from "./dom.js";
import { call } from "./link.js";
import { liveRow, sizeRows } from "./rows.js";

const PAUSE_MS = 300;
let wanted = false;
let polling = false;

export function showLive(on) {
  wanted = on;
  $("results").hidden = on;
  $("live").hidden = !on;
  if (on && !polling) poll();
}

async function poll() {
  polling = true;
  while (wanted) {
    const readings = await call("POST", "api/readings").catch(() => []);
    sizeRows($("live"), readings.length);
    fill("live", readings, liveRow);
    await sleep(PAUSE_MS);
  }
  fill("live", [], liveRow);
  polling = false;
}
