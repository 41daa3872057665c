// Depth along the road, and the whole drive.

import { atPlace, cells, runs } from "../layers.js";
import { Plot } from "../plot.js";
import { layerColour, layerFill, theme } from "../theme.js";
import { drawObjectsInSection } from "./objects.js";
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
    for (const run of interfaces) {
      const { doubtful, points } = run;
      const edge = (deviations) =>
        points.map(({ chainage_m, row }) => [
          plot.x(chainage_m),
          plot.y(row.depth_mm + deviations * (row.depth_sd_mm ?? 0)),
        ]);
      plot.area([...edge(-2), ...edge(2).reverse()], `${layerColour(run)}44`);
      plot.line(edge(0), layerColour(run), 3, doubtful ? [5, 5] : []);
    }
    drawRemarks(plot, scene);
    drawVoids(plot, scene, "depth_mm");
    drawObjectsInSection(plot, scene, 0, scene.place_m);
    drawCursor(plot, scene);
  });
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
