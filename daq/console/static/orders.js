// The operator's buttons.

import { $, post, say, setText } from "./page.js";

const CONFIRM_MS = 4000;
const MAX_AGO_S = 300;
let [running, noted_ms, disarm] = [false, null, 0];

async function order(command, more = {}) {
  const reply = await post("order", { command, ...more }).catch((error) => ({ ok: false, text: error.message }));
  if (!reply.ok) say(reply.text, true);
  return reply.ok;
}

export function enableOrders(state, replay) {
  running = state === "scanning" || state === "reconnecting";
  const open = running || state === "paused";
  setText($("start"), running ? "Pause" : "Start");
  $("start").classList.toggle("main", !running);
  $("start").disabled = !open;
  $("stop").disabled = !open && state !== "starting";
  $("air-shot").disabled = replay || state !== "paused";
  $("mark").disabled = $("note").disabled = replay || !open;
}

function armStop(armed) {
  clearTimeout(disarm);
  $("stop").classList.toggle("armed", armed);
  setText($("stop"), armed ? "End drive?" : "Stop");
  if (armed) disarm = setTimeout(armStop, CONFIRM_MS, false);
}

export function startOrders() {
  $("start").onclick = () => order(running ? "pause" : "start");
  $("air-shot").onclick = () => order("air-shot");
  // Twice, since a bump can make one press and a drive cannot be resumed.
  $("stop").onclick = () => {
    const sure = $("stop").classList.contains("armed");
    armStop(!sure);
    if (sure) order("stop");
  };
  // The mark goes where the array was at the note's first letter, however long the rest takes.
  $("note").oninput = () => (noted_ms = $("note").value ? (noted_ms ?? performance.now()) : null);
  $("marking").onsubmit = async (event) => {
    event.preventDefault();
    const ago_s = noted_ms === null ? 0 : Math.min((performance.now() - noted_ms) / 1e3, MAX_AGO_S);
    if (await order("mark", { note: $("note").value, ago_s })) [$("note").value, noted_ms] = ["", null];
  };
}
