// The pavement across the lane at one scan, with each layer's depth, permittivity and moisture.

import { atPlace, isDoubtful, strips } from "../layers.js";
import { placeName } from "../page.js";
import { Plot } from "../plot.js";
import { inkOnMoisture, layerColour, moistureColour } from "../theme.js";

const LINE_PX = 15;

function figures(row) {
  const parts = [
    row.layer ? `${row.flags.includes("void") ? "Void " : ""}${row.depth_mm.toFixed(0)} mm` : "Subgrade",
    row.permittivity != null && `ε ${row.permittivity.toFixed(1)}`,
    row.moisture_pct != null && `${row.moisture_pct.toFixed(1)} %`,
    isDoubtful(row) && "?",
  ];
  return parts.filter(Boolean).join("  ");
}

export function drawSection(canvas, { result, array, depth_mm, place_m, noLayers }) {
  const lanes_m = strips(array);
  const plot = new Plot(canvas, [lanes_m[0][0], lanes_m.at(-1)[1]], [0, depth_mm], { left: 36, bottom: 19 });
  // With many places there is room for the figures of the chosen one only.
  const roomy = lanes_m.every(([left_m, right_m]) => plot.x(right_m) - plot.x(left_m) >= 140);
  const spoken = [];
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
        plot.area([...top, ...[...bottoms[i]].reverse()], moistureColour(row.moisture_pct));
      }
      for (const [i, row] of layers.entries()) {
        plot.line(bottoms[i], layerColour(row.layer), 3, isDoubtful(row) ? [5, 5] : []);
      }
    });
    if (rows.length && labelled) {
      spoken.push({ rows, lateral_m, x: (left + right) / 2, most: roomy ? right - left - 16 : 170, boxed: !roomy });
    }
  }
  for (const label of spoken) writeFigures(plot, label);
  const words = spoken.map(({ rows, lateral_m }) => `${placeName(lateral_m)}: ${rows.map(figures).join("; ")}`);
  canvas.setAttribute("aria-label", words.join(". ") || noLayers);
  if (!result?.layers.some((row) => row.depth_mm != null) && !spoken.length) return plot.excuse(noLayers);
  plot.yAxis();
  for (const { lateral_m, x } of spoken) {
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
