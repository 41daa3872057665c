// The pavement across the lane at one scan, with each layer's depth, permittivity and moisture.

import { atPlace, isDoubtful, strips } from "../layers.js";
import { placeName } from "../page.js";
import { Plot } from "../plot.js";
import { inkOnMoisture, layerColour, layerFill, moistureColour, theme } from "../theme.js";
import { remarkWords } from "./remarks.js";

const LINE_PX = 15;

function figures(row) {
  const parts = [
    row.layer ? `${row.flags.includes("void") ? "Void " : ""}${row.depth_mm.toFixed(0)} mm` : "Subgrade",
    row.permittivity != null && `ε ${row.permittivity.toFixed(1)}`,
    row.moisture_pct != null && `${row.moisture_pct.toFixed(1)} %`,
    row.moisture_bottom_pct != null && `bottom ${row.moisture_bottom_pct.toFixed(1)} %`,
    isDoubtful(row) && "?",
  ];
  return parts.filter(Boolean).join("  ");
}

export function drawSection(canvas, { result, array, depth_mm, place_m, noLayers }) {
  const lanes_m = strips(array);
  const plot = new Plot(canvas, [lanes_m[0][0], lanes_m.at(-1)[1]], [0, depth_mm], { left: 36, bottom: 19 });
  // With many places there is room for the figures of the chosen one only.
  const roomy = lanes_m.every(([left_m, right_m]) => plot.x(right_m) - plot.x(left_m) >= 140);
  const [spoken, excuses] = [[], []];
  for (const [place, { lateral_m }] of array.places.entries()) {
    const layers = atPlace(result?.layers ?? [], lateral_m).filter((row) => row.depth_mm != null);
    const rows = [...layers, ...atPlace(result?.subgrade ?? [], lateral_m)];
    const ends_m = lanes_m[place];
    const [left, right] = ends_m.map(plot.x);
    const labelled = roomy || lateral_m === place_m;
    const bottoms = rows.map((row) =>
      ends_m.map((end_m, side) => {
        const dipped_mm = 1e3 * (end_m - lateral_m) * Math.tan(((row.dip_deg ?? 0) * Math.PI) / 180);
        return [side ? right - 1 : left + 1, plot.y(row.layer ? row.depth_mm + dipped_mm : depth_mm)];
      }),
    );
    plot.inside(() => {
      for (const [i, row] of rows.entries()) {
        const top = bottoms[i - 1] ?? [[left + 1, plot.top], [right - 1, plot.top]];
        plot.area([...top, ...[...bottoms[i]].reverse()], layerFill(plot, row, (top[0][1] + top[1][1]) / 2));
      }
      for (const [i, row] of layers.entries()) {
        plot.line(bottoms[i], layerColour(row.layer), 3, isDoubtful(row) ? [5, 5] : []);
      }
    });
    const why = atPlace(result?.remarks ?? [], lateral_m).filter((remark) => remark.no_layer).map(remarkWords);
    if (why.length) {
      if (!rows.length) plot.box(left + 1, plot.top, right - left - 2, plot.height, `${theme.warn}22`);
      if (labelled) excuses.push({ why, lateral_m, x: (left + right) / 2, most: roomy ? right - left - 16 : 170 });
    }
    if (rows.length && labelled) {
      spoken.push({ rows, lateral_m, x: (left + right) / 2, most: roomy ? right - left - 16 : 170, boxed: !roomy });
    }
  }
  for (const label of spoken) writeFigures(plot, label);
  const words = spoken.map(({ rows, lateral_m }) => `${placeName(lateral_m)}: ${rows.map(figures).join("; ")}`);
  for (const { why, lateral_m, x, most } of excuses) {
    words.push(`${placeName(lateral_m)}: ${why.join("; ")}`);
    for (const [line, text] of why.entries()) {
      plot.text(text, within(plot, x, most), plot.top + LINE_PX * (line + 1), { colour: theme.warn, weight: 600, most });
    }
  }
  canvas.setAttribute("aria-label", words.join(". ") || noLayers);
  if (!result?.layers.some((row) => row.depth_mm != null) && !words.length) return plot.excuse(noLayers);
  plot.yAxis();
  for (const { lateral_m, x } of [...spoken, ...excuses]) {
    plot.text(placeName(lateral_m), within(plot, x, 70), plot.bottom + 12);
  }
}

const within = (plot, x, width) => Math.min(Math.max(x, plot.left + width / 2), plot.right - width / 2);

function writeFigures(plot, { rows, x, most, boxed }) {
  let [top, clear] = [plot.top, plot.top];
  x = within(plot, x, most);
  for (const row of rows) {
    const bottom = row.layer ? plot.y(row.depth_mm) : plot.bottom;
    const y = Math.max((top + bottom) / 2, clear + LINE_PX / 2);
    if (boxed || bottom - top < LINE_PX) {
      plot.box(x - most / 2, y - LINE_PX / 2, most, LINE_PX, moistureColour(row.moisture_pct));
    }
    const size = most > 250 ? 16 : 14;
    plot.text(figures(row), x, y + 1, { colour: inkOnMoisture(row.moisture_pct), size, weight: 600, most });
    [top, clear] = [bottom, y + LINE_PX / 2];
  }
}
