// Seeding, rejecting and reprocessing.

import { $, isPressed, post, press, say, setText } from "./page.js";
import { seedStart } from "./panels/radargram.js";
import { redraw, scene } from "./scene.js";

const HINTS = {
  inspect: "Drag to pan, scroll to zoom, click to inspect a scan.",
  seed: "Click a reflection to follow it to the edge of the view.",
  reject: "Click a track to reject it to the edge of the view.",
  erase: "Click a seed to remove it.",
};
const POLL_MS = 500;
const REACH = 0.08; // of the radargram's height, within which a click erases a seed
let [tool, edits, refresh] = ["inspect", { seeds: [], stretches: [], busy: false }, () => {}];

/** Seeds are times at the nearest offset. */
const showsSeeds = () => scene.array.channels[$("channel").value]?.nearest;

export function showEdits() {
  scene.seeds = showsSeeds() ? edits.seeds : [];
  scene.stretches = isPressed($("original")) ? [] : edits.stretches;
  $("original").hidden = !edits.stretches.length;
  setText($("reprocess"), edits.busy ? "Cancel" : "Reprocess");
  redraw();
}

async function send(path, body) {
  try {
    const [answer, wasBusy] = [await post(path, body), edits.busy];
    edits = answer;
    if (edits.busy && (!wasBusy || path === "edits")) setTimeout(send, POLL_MS, "edits");
    if (edits.busy && !wasBusy) say("Reprocessing the stretch…");
    if (wasBusy && !edits.busy) {
      if (edits.error) say(`Not reprocessed: ${edits.error}`, true);
      else say(`Reprocessed into ${edits.stretches.at(-1).folder}`);
      press($("original"), false);
      refresh();
    }
    showEdits();
  } catch (error) {
    say(error.message, true);
  }
}

function nearestSeed(chainage_m, time_ns) {
  const length_m = scene.span_m[1] - scene.span_m[0];
  const distance = (seed) => {
    const outside_m = Math.max(seed.chainage_m - chainage_m, chainage_m - seed.chainage_m - seed.length_m, 0);
    const fromStart = Math.abs(seedStart(seed, scene.rising) - chainage_m) / length_m;
    return Math.hypot((4 * outside_m) / length_m, (seed.time_ns - time_ns) / scene.time_ns) + fromStart / 1e3;
  };
  return edits.seeds.filter((seed) => distance(seed) < REACH).sort((a, b) => distance(a) - distance(b))[0];
}

/** Apply the chosen tool to a click on the radargram. */
export function edit(chainage_m, time_ns) {
  const [from_m, to_m] = scene.span_m;
  if (tool === "inspect" || chainage_m <= from_m || chainage_m >= to_m || time_ns < 0) return;
  if (!showsSeeds()) return say("Seeds are read at the nearest offset; choose one of those channels.", true);
  if (tool === "erase") {
    const remove = nearestSeed(chainage_m, time_ns);
    return remove && send("seeds", { remove });
  }
  const [low_m, high_m] = scene.rising ? [chainage_m, to_m] : [from_m, chainage_m];
  const rounded = (value) => Number(value.toFixed(2));
  const length_m = Math.max(rounded(high_m - low_m), 0.01);
  send("seeds", { add: { chainage_m: rounded(low_m), time_ns: rounded(time_ns), reject: tool === "reject", length_m } });
}

/** `fetchAgain` is called when the results in view may have changed. */
export async function startEditing(fetchAgain, refusal) {
  refresh = fetchAgain;
  setText($("hint"), refusal || HINTS[tool]);
  for (const button of $("tools").children) {
    button.disabled = Boolean(refusal) && button.value !== "inspect";
    button.onclick = () => {
      tool = button.value;
      for (const other of $("tools").children) press(other, other === button);
      setText($("hint"), refusal || HINTS[tool]);
    };
  }
  $("reprocess").disabled = Boolean(refusal);
  $("reprocess").onclick = () => send(edits.busy ? "cancel" : "reprocess", { from_m: scene.span_m[0], to_m: scene.span_m[1] });
  $("original").onclick = () => {
    press($("original"), !isPressed($("original")));
    showEdits();
    refresh();
  };
  await send("edits");
}
