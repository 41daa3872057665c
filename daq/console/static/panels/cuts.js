// The volume: a depth slice, and the sections along and across, each with lines where the other two cut it.

import { runs } from "../layers.js";
import { Plot } from "../plot.js";
import { layerColour, theme } from "../theme.js";
import { drawObjectsInPlan, drawObjectsInSection } from "./objects.js";
import { planPlot } from "./plan.js";

const EMPTY = -32768;
const sheet = document.createElement("canvas");

/** Scatter is an envelope, and stands out from the page. A reflection has a sign, and is grey about zero. */
function paint(plot, cut, { volume, cutGain }) {
  const { xs, ys, columns, counts, image } = cut;
  const pixels = new ImageData(columns, counts.length / columns);
  const factor = (cut.scale * cutGain) / volume.limits[image];
  const [dark, light] = [theme.darkest, theme.lightest];
  const [zero, full] = image === "reflection" ? [(dark + light) / 2, light] : theme.night ? [dark, 255] : [light, dark];
  for (const [i, count] of counts.entries()) {
    if (count === EMPTY) continue;
    pixels.data.fill(zero + (full - zero) * Math.max(-1, Math.min(count * factor, 1)), 4 * i, 4 * i + 3);
    pixels.data[4 * i + 3] = 255;
  }
  [sheet.width, sheet.height] = [pixels.width, pixels.height];
  sheet.getContext("2d").putImageData(pixels, 0, 0);
  const edges = ([first, last], count) => [first, last].map((at, i) => at + ((i - 0.5) * (last - first || 0.05)) / Math.max(count - 1, 1));
  const [[left, right], [top, bottom]] = [edges(xs, pixels.width).map(plot.x), edges(ys, pixels.height).map(plot.y)];
  plot.pen.save();
  plot.pen.transform(right - left, 0, 0, bottom - top, left, top); // which also turns it over, where the plan is
  plot.pen.drawImage(sheet, 0, 0, 1, 1);
  plot.pen.restore();
}

function draw(plot, scene, way, [x, y], over) {
  const cut = scene.cuts[way];
  if (!cut?.counts.length) plot.excuse(cut?.excuse ?? "");
  plot.inside(() => {
    if (cut?.counts.length) paint(plot, cut, scene);
    over();
    if (x != null) plot.box(plot.x(x) - 0.75, plot.top, 1.5, plot.height, theme.accent);
    plot.box(plot.left, plot.y(y) - 0.75, plot.width, 1.5, theme.accent);
  });
}

const depthAxis = ({ depths_mm }) => [0, depths_mm.at(-1)];

export function drawSlice(canvas, scene) {
  const plot = planPlot(canvas, scene, scene.volume.across_m);
  draw(plot, scene, "slice", [scene.cursor_m, scene.cut_m], () => drawObjectsInPlan(plot, scene, scene.cut_mm));
}

export function drawAlong(canvas, scene) {
  const plot = new Plot(canvas, scene.span_m, depthAxis(scene.volume));
  plot.yAxis();
  draw(plot, scene, "along", [scene.cursor_m, scene.cut_mm], () => {
    for (const run of runs(scene, "depth_mm")) {
      const line = run.points.map(({ chainage_m, row }) => [plot.x(chainage_m), plot.y(row.depth_mm)]);
      plot.line(line, layerColour(run), 1.5, run.doubtful ? [5, 5] : []);
    }
    drawObjectsInSection(plot, scene, 0, scene.cut_m);
  });
}

export function drawAcross(canvas, scene) {
  const plot = new Plot(canvas, scene.volume.across_m, depthAxis(scene.volume), { left: 36, bottom: 21 });
  plot.yAxis();
  plot.xAxis("m");
  draw(plot, scene, "across", [scene.cut_m, scene.cut_mm], () => {
    for (const row of scene.result?.layers ?? []) {
      if (row.depth_mm != null) plot.dot(plot.x(row.lateral_m), plot.y(row.depth_mm), 3, layerColour(row));
    }
    if (scene.cursor_m != null) drawObjectsInSection(plot, scene, 1, scene.cursor_m);
  });
}
