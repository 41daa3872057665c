// One layer from above: its moisture, depth or thickness.

import { MOST_STRIPS, atPlace, cells, isDoubtful, lane, strips } from "../layers.js";
import { Plot, roundStep } from "../plot.js";
import { WETTEST_PCT, depthColour, moistureColour, theme } from "../theme.js";
import { drawObjectsInPlan } from "./objects.js";
import { drawCursor } from "./radargram.js";

const LEAST_SPAN_MM = 40; // of the colours, which keeps noise pale

/** `layer` is "deepest", "subgrade", a number, or a material's name after "=". */
function rowOfPlan(result, lateral_m, layer) {
  if (layer === "subgrade") return atPlace(result.subgrade, lateral_m)[0];
  const rows = atPlace(result.layers, lateral_m);
  if (layer === "deepest") return rows.at(-1);
  if (Number(layer)) return rows.find((row) => row.layer === Number(layer) && !row.material);
  // A material that the radar sees in parts is as thick as them all.
  const parts = rows.filter((row) => `=${row.material}` === layer);
  if (parts.length < 2) return parts[0];
  return { ...parts.at(-1), thickness_mm: parts.reduce((sum, row) => sum + row.thickness_mm, 0) || null };
}

/** The limits of the colours, and the colour of a value. Those of moisture are the same on every road. */
function scaleOf(quantity, values) {
  if (quantity === "moisture_pct") return { limits: [0, WETTEST_PCT], colour: moistureColour };
  const sorted = Float32Array.from(values).sort();
  const [low, high] = [0.01, 0.99].map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
  const step = roundStep(Math.max(high - low, LEAST_SPAN_MM), 4);
  const from = step * Math.floor(low / step);
  const to = Math.max(step * Math.ceil(high / step), from + LEAST_SPAN_MM);
  return { limits: [from, to], colour: (mm) => depthColour((mm - from) / (to - from)) };
}

/** Seen from above, so the side that is on the left as chainage rises is at the top. */
export function planPlot(canvas, scene, across_m) {
  const plot = new Plot(canvas, scene.span_m, scene.rising ? across_m : [...across_m].reverse(), { top: 2, bottom: 21 });
  const [upper, lower] = scene.rising ? ["Left", "Right"] : ["Right", "Left"];
  plot.text(upper, plot.left - 7, plot.top + 8, { align: "right" });
  plot.text(lower, plot.left - 7, plot.bottom - 8, { align: "right" });
  plot.frame();
  plot.xAxis(scene.unit);
  return plot;
}

export function drawPlan(canvas, ramp, scene) {
  const plot = planPlot(canvas, scene, lane(scene.array));
  const boxes = [];
  for (const [i, [left, right]] of cells(plot, scene.results, scene.step_m).entries()) {
    const own = strips(scene.array, scene.results[i]);
    for (const { lateral_m, ends_m } of own) {
      const row = rowOfPlan(scene.results[i], lateral_m, scene.layer);
      if (row?.[scene.quantity] == null) continue;
      const [top, bottom] = ends_m.map((edge_m) => Math.round(plot.y(edge_m))).sort((a, b) => a - b);
      const inset = isDoubtful(row) ? (bottom - top) / 4 : own.length > MOST_STRIPS ? 0 : 0.5;
      boxes.push({ value: row[scene.quantity], box: [left, top + inset, right - left, bottom - top - 2 * inset] });
    }
  }
  const scale = scaleOf(scene.quantity, boxes.map(({ value }) => value));
  plot.inside(() => {
    for (const { value, box } of boxes) plot.box(...box, scale.colour(value));
    drawObjectsInPlan(plot, scene);
    drawCursor(plot, scene);
  });
  if (scene.array.places.length > 1) {
    const y = plot.y(scene.place_m); // the place that the pictures above show
    plot.area([[plot.left - 6, y - 5], [plot.left, y], [plot.left - 6, y + 5]], theme.accent);
  }
  const none = `No ${scene.quantity.split("_")[0]} in this layer`;
  if (!boxes.length) plot.excuse(scene.results.some((one) => one.layers.length) ? none : scene.noLayers);
  drawRamp(ramp, scale);
}

function drawRamp(canvas, { limits, colour }) {
  const plot = new Plot(canvas, limits, [0, 1], { left: 14, right: 14, top: 2, bottom: 16 });
  const [from, to] = limits;
  for (let x = 0; x < plot.width; x++) {
    plot.box(plot.left + x, plot.top, 1.5, plot.height, colour(from + ((to - from) * x) / plot.width));
  }
  const step = roundStep(to - from, 4);
  for (let at = step * Math.ceil(from / step); at <= to; at += step) plot.text(at, plot.x(at), plot.bottom + 9, { size: 12 });
}
