// Depth and the plan of moisture, which share the radargram's chainage.

import { atPlace, cells, isDoubtful, runs, strips } from "../layers.js";
import { Plot } from "../plot.js";
import { WETTEST_PCT, layerColour, layerFill, moistureColour, theme } from "../theme.js";
import { drawCursor, drawVoids } from "./radargram.js";
import { drawRemarks } from "./remarks.js";

export function drawDepth(canvas, scene) {
  const plot = new Plot(canvas, scene.span_m, [0, scene.depth_mm]);
  const interfaces = runs(scene, "depth_mm");
  if (!interfaces.length && !atPlace(scene.remarks, scene.place_m).length) plot.excuse(scene.noLayers);
  else plot.yAxis();
  plot.inside(() => {
    for (const [i, [left, right]] of cells(plot, scene.results, scene.step_m).entries()) {
      let top = plot.top;
      for (const row of atPlace(scene.results[i].layers, scene.place_m)) {
        if (row.depth_mm == null) continue;
        plot.box(left, top, right - left, plot.y(row.depth_mm) - top, layerFill(plot, row, top));
        top = plot.y(row.depth_mm);
      }
    }
    for (const { layer, doubtful, points } of interfaces) {
      const edge = (deviations) =>
        points.map(({ chainage_m, row }) => [
          plot.x(chainage_m),
          plot.y(row.depth_mm + deviations * (row.depth_sd_mm ?? 0)),
        ]);
      plot.area([...edge(-2), ...edge(2).reverse()], `${layerColour(layer)}44`);
      plot.line(edge(0), layerColour(layer), 3, doubtful ? [5, 5] : []);
    }
    drawRemarks(plot, scene);
    drawVoids(plot, scene, "depth_mm");
    drawCursor(plot, scene);
  });
}

function rowOfPlan(result, lateral_m, layer) {
  const rows = atPlace(layer === "subgrade" ? result.subgrade : result.layers, lateral_m);
  return Number(layer) ? rows.find((row) => row.layer === Number(layer)) : rows.at(-1);
}

/** Seen from above, so the side that is on the left as chainage rises is at the top. */
export function drawPlan(canvas, scene) {
  const lanes_m = strips(scene.array);
  const across_m = [lanes_m[0][0], lanes_m.at(-1)[1]];
  const plot = new Plot(canvas, scene.span_m, scene.rising ? across_m : across_m.reverse(), { top: 2, bottom: 21 });
  const columns = cells(plot, scene.results, scene.step_m);
  let drawn = false;
  plot.inside(() => {
    for (const [place, { lateral_m }] of scene.array.places.entries()) {
      const [top, bottom] = lanes_m[place].map((edge_m) => Math.round(plot.y(edge_m))).sort((a, b) => a - b);
      for (const [i, [left, right]] of columns.entries()) {
        const row = rowOfPlan(scene.results[i], lateral_m, scene.layer);
        if (row?.moisture_pct == null) continue;
        const inset = isDoubtful(row) ? (bottom - top) / 4 : 0.5;
        plot.box(left, top + inset, right - left, bottom - top - 2 * inset, moistureColour(row.moisture_pct));
        drawn = true;
      }
    }
    drawCursor(plot, scene);
  });
  if (!drawn) plot.excuse(scene.results.some((one) => one.layers.length) ? "No moisture in this layer" : scene.noLayers);
  const [upper, lower] = scene.rising ? ["Left", "Right"] : ["Right", "Left"];
  plot.text(upper, plot.left - 7, plot.top + 8, { align: "right" });
  plot.text(lower, plot.left - 7, plot.bottom - 8, { align: "right" });
  plot.frame();
  plot.xAxis(scene.unit);
}

export function drawRamp(canvas) {
  const plot = new Plot(canvas, [0, WETTEST_PCT], [0, 1], { left: 6, right: 10, top: 2, bottom: 16 });
  for (let x = 0; x < plot.width; x++) {
    plot.box(plot.left + x, plot.top, 1.5, plot.height, moistureColour((WETTEST_PCT * x) / plot.width));
  }
  for (let pct = 0; pct <= WETTEST_PCT; pct += 10) plot.text(pct, plot.x(pct), plot.bottom + 9, { size: 12 });
}

/** The whole drive as a bar, with its gaps and the stretch in view. */
export function drawOverview(canvas, range_m, { span_m, gaps }) {
  const plot = new Plot(canvas, range_m, [0, 1], { left: 6, top: 3, bottom: 21 });
  plot.box(plot.left, plot.top + 4, plot.width, plot.height - 8, theme.line);
  const [left, right] = span_m.map(plot.x);
  plot.box(left - 2, plot.top, right - left + 4, plot.height, theme.accent);
  for (const gap of gaps) plot.box(plot.x(gap.from_m) - 1, plot.top + 4, 2, plot.height - 8, theme.alarm);
  plot.text(range_m[0].toFixed(0), plot.left, plot.bottom + 12, { align: "left" });
  plot.text(range_m[1].toFixed(0), plot.right, plot.bottom + 12, { align: "right" });
}
