// Everything that the pictures show, and drawing them all. The live and desk pages each fill it in.

import { atPlace, lane, layerName } from "./layers.js";
import { $, element, fillSelect, placeName, rememberedSwitch, setText } from "./page.js";
import { drawDepth } from "./panels/along.js";
import { drawGathers } from "./panels/gathers.js";
import { drawPlan } from "./panels/plan.js";
import { drawRadargram } from "./panels/radargram.js";
import { remarkWords } from "./panels/remarks.js";
import { drawRoute } from "./panels/route.js";
import { drawSection } from "./panels/section.js";
import { pointedAt } from "./plot.js";
import { layerColour, setNight } from "./theme.js";
import { signalEnd_ns } from "./traces.js";

const WHEEL_PATH_M = 0.751; // of two places as near to it, the outer

export const scene = {
  array: { places: [{ lateral_m: 0 }], channels: [] },
  rising: true, // chainage, as the vehicle goes
  unit: "m",
  span_m: [0, 100],
  step_m: 1, // between the scans shown
  traces: [], // these two in order of chainage
  results: [],
  remarks: [], // stretches that have no layer or may lack one
  gathers: null, // these two of the current scan
  result: null,
  cursor_m: null,
  route: [],
  marks: [],
  gaps: [],
  seeds: [],
  stretches: [], // reprocessed
  objects: [],
  volume: null, // its axes, where the drive has been imaged
  cuts: {}, // through that: the slice, along and across
  cut_m: 0, // where the section along lies across the lane
  cut_mm: 0, // and the slice in depth
  unsolved: false, // a file with no results, whose radargram then fills the page
  noScans: "",
  noLayers: "",
};
const deepest = { time_ns: 0, depth_mm: 0 };
let [due, alsoDraw] = [false, () => {}];

/** An axis that grows at once and shrinks reluctantly, so that the picture keeps still. */
function settle(field, rows, room) {
  const values = rows.map((row) => row[field] ?? 0);
  const need = values.reduce((most, value) => Math.max(most, value), 0);
  if (need > 1.08 * deepest[field] || (need && need < 0.7 * deepest[field])) deepest[field] = need;
  return deepest[field] && room(deepest[field]);
}

const listed = new Map(); // every layer yet seen, so that the plan's choice outlasts a stretch that lacks it

function listLayers(rows) {
  const inView = new Map();
  for (const row of rows) if (!inView.has(layerName(row))) inView.set(layerName(row), row);
  const layers = [...inView.values()].sort((a, b) => a.layer - b.layer);
  for (const row of layers) listed.set(row.material ? `=${row.material}` : row.layer, row);
  const choices = [...listed].sort(([, a], [, b]) => a.layer - b.layer).map(([key, row]) => [key, layerName(row)]);
  fillSelect($("layer"), [["deepest", "Deepest layer"], ...choices, ["subgrade", "Subgrade"]]);
  layers.filter((row) => row.material).forEach(layerColour);
  const keys = layers.map((row) => [layerName(row), layerColour(row)]);
  if ($("legend").dataset.layers === `${keys}`) return;
  $("legend").dataset.layers = keys;
  $("legend").replaceChildren(
    ...keys.map(([name, colour]) => {
      const [key, line] = [element("span", name), element("i")];
      line.style.color = colour;
      key.prepend(line);
      return key;
    }),
  );
}

function draw() {
  due = false;
  const { array, result } = scene;
  scene.bare = scene.unsolved && !scene.stretches.length;
  document.body.classList.toggle("bare", scene.bare);
  const rows = scene.results.flatMap((one) => one.layers);
  listLayers(rows);
  const trace_ns = array.samples * array.dt_ns || Infinity;
  const fitted_ns = settle("time_ns", rows, (time_ns) => 1.4 * time_ns + 3);
  const shown_ns = fitted_ns || (scene.unsolved ? signalEnd_ns(scene.traces, array) : Infinity);
  const time_ns = $("full").checked ? trace_ns : Math.min(trace_ns, shown_ns);
  Object.assign(scene, {
    place_m: array.places[Number($("place").value)].lateral_m,
    layer: $("layer").value,
    quantity: $("quantity").value,
    gain: 10 ** ($("gain").value / 20),
    time_ns: Number.isFinite(time_ns) ? time_ns : 20,
    depth_mm: settle("depth_mm", [...rows, ...(result?.layers ?? [])], (depth_mm) => 1.3 * depth_mm) || 500,
  });
  drawRadargram($("radargram"), scene);
  drawDepth($("depth"), scene);
  drawPlan($("plan"), $("ramp"), scene);
  setText($("unit"), scene.quantity === "moisture_pct" ? "% by volume" : "mm");
  drawGathers($("gathers"), scene);
  drawSection($("section"), scene);
  drawRoute($("route"), scene);
  const flags = new Set(atPlace(result?.layers ?? [], scene.place_m).flatMap((row) => row.flags));
  const remarks = atPlace(result?.remarks ?? [], scene.place_m);
  const notes = [...flags].map((flag) => flag.replaceAll("_", " "));
  setText($("flags"), [...remarks.map((one) => (one.no_layer ? one.explanation : remarkWords(one))), ...notes].join(", "));
  $("flags").title = [...remarks.map((one) => one.explanation), ...notes].join(", ");
  setText($("at"), result ? `at ${result.chainage_m.toFixed(2)} ${scene.unit}` : "");
  alsoDraw();
}

export function redraw() {
  if (!due) requestAnimationFrame(draw);
  due = true;
}

function placeNear(lateral_m) {
  const off_m = scene.array.places.map((place) => Math.abs(place.lateral_m - lateral_m));
  return off_m.indexOf(Math.min(...off_m));
}

export function choosePlaceAt(lateral_m) {
  if (placeNear(lateral_m) === Number($("place").value)) return;
  $("place").value = placeNear(lateral_m);
  $("place").oninput();
}

export function describe({ name, array, rising }) {
  Object.assign(scene, { array, rising });
  setText($("name"), name || "Underlane");
  document.title = name ? `${name} - Underlane` : "Underlane";
  const fresh = $("place").length !== array.places.length;
  fillSelect($("place"), array.places.map(({ lateral_m }, i) => [i, placeName(lateral_m)]));
  const [left_m, right_m] = lane(array);
  if (fresh) $("place").value = placeNear((left_m + right_m) / 2 - WHEEL_PATH_M);
  setText($("gathers-name"), array.channels.length === 1 ? "Trace" : "Gathers and modelled arrivals");
}

export function start(mode, afterDrawing = () => {}) {
  alsoDraw = afterDrawing;
  document.body.classList.add(`is-${mode}`);
  $("place").hidden = true;
  rememberedSwitch("night", matchMedia("(prefers-color-scheme: dark)").matches, (night) => {
    setNight(night);
    redraw();
  });
  for (const id of ["gain", "full", "layer", "quantity"]) $(id).oninput = redraw;
  $("section").onclick = (event) => choosePlaceAt(pointedAt($("section"), event)[0]);
  new ResizeObserver(redraw).observe($("section"));
  new ResizeObserver(redraw).observe($("radargram"));
}
