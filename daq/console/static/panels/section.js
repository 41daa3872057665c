// The pavement across the lane at one scan, with each layer's thickness, permittivity and moisture.

import { MOST_STRIPS, atPlace, isDoubtful, lane, strips } from "../layers.js";
import { placeName } from "../page.js";
import { Plot } from "../plot.js";
import { inkOnMoisture, layerColour, layerFill, moistureColour, theme } from "../theme.js";
import { remarkWords } from "./remarks.js";

const LINE_PX = 15;
const NAME_LETTERS = 18;

/** What is written inside a layer. Its depth is written on its bottom. */
function figures(row) {
  const name = row.flags.includes("void") ? "Void" : row.material || (!row.layer && "Subgrade");
  const parts = [
    name && (name.length > NAME_LETTERS ? `${name.slice(0, NAME_LETTERS - 1)}…` : name),
    row.layer && `${row.thickness_mm.toFixed(0)} mm`,
    row.permittivity != null && `ε ${row.permittivity.toFixed(1)}`,
    row.moisture_pct != null && `${row.moisture_pct.toFixed(1)} %`,
    row.moisture_bottom_pct != null && `bottom ${row.moisture_bottom_pct.toFixed(1)} %`,
    isDoubtful(row) && "?",
  ];
  return parts.filter(Boolean).join("  ");
}

const spokenFigures = (row) => figures(row) + (row.layer ? `, down to ${row.depth_mm.toFixed(0)} mm` : "");

export function drawSection(canvas, { result, array, depth_mm, place_m, noLayers }) {
  const own = strips(array, result);
  const plot = new Plot(canvas, lane(array), [0, depth_mm], { left: 36, bottom: 19 });
  // With many places there is room for the figures of the chosen one only.
  const roomy = own.every(({ ends_m }) => plot.x(ends_m[1]) - plot.x(ends_m[0]) >= 140);
  const off_m = own.map(({ lateral_m }) => Math.abs(lateral_m - place_m));
  const gap = own.length > MOST_STRIPS ? -0.3 : 1;
  const [spoken, excuses] = [[], []];
  for (const [place, { lateral_m, ends_m }] of own.entries()) {
    const layers = atPlace(result?.layers ?? [], lateral_m)
      .filter((row) => row.depth_mm != null)
      .map((row, i, all) => ({ thickness_mm: row.depth_mm - (all[i - 1]?.depth_mm ?? 0), ...row }));
    const rows = [...layers, ...atPlace(result?.subgrade ?? [], lateral_m)];
    const [left, right] = ends_m.map(plot.x);
    const labelled = roomy || place === off_m.indexOf(Math.min(...off_m));
    const bottoms = rows.map((row) =>
      ends_m.map((end_m, side) => {
        const dipped_mm = 1e3 * (end_m - lateral_m) * Math.tan(((row.dip_deg ?? 0) * Math.PI) / 180);
        return [side ? right - gap : left + gap, plot.y(row.layer ? row.depth_mm + dipped_mm : depth_mm)];
      }),
    );
    plot.inside(() => {
      for (const [i, row] of rows.entries()) {
        const top = bottoms[i - 1] ?? [[left + gap, plot.top], [right - gap, plot.top]];
        plot.area([...top, ...[...bottoms[i]].reverse()], layerFill(plot, row, (top[0][1] + top[1][1]) / 2));
      }
      for (const [i, row] of layers.entries()) {
        plot.line(bottoms[i], layerColour(row), 3, isDoubtful(row) ? [5, 5] : []);
      }
    });
    const why = atPlace(result?.remarks ?? [], lateral_m).filter((remark) => remark.no_layer).map(remarkWords);
    if (why.length) {
      if (!rows.length) plot.box(left + 1, plot.top, right - left - 2, plot.height, `${theme.warn}22`);
      if (labelled) excuses.push({ why, lateral_m, x: (left + right) / 2, most: roomy ? right - left - 16 : 170 });
    }
    if (rows.length && labelled) {
      const most = roomy ? right - left - 16 : plot.width - 10;
      spoken.push({ rows, lateral_m, x: (left + right) / 2, most, boxed: !roomy });
    }
  }
  for (const { x, boxed } of spoken) {
    if (boxed) plot.line([[x, plot.top], [x, plot.bottom]], theme.accent, 2);
  }
  for (const label of spoken) writeFigures(plot, label);
  const words = spoken.map(({ rows, lateral_m }) => `${placeName(lateral_m)}: ${rows.map(spokenFigures).join("; ")}`);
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
  for (const [i, row] of rows.entries()) {
    const bottom = row.layer ? plot.y(row.depth_mm) : plot.bottom;
    const y = Math.max((top + bottom) / 2, clear + LINE_PX / 2);
    const size = boxed ? 13 : most > 300 ? 16 : 14;
    plot.pen.font = `600 ${size}px system-ui, sans-serif`;
    const width = Math.min(plot.pen.measureText(figures(row)).width, most);
    const middle = within(plot, x, width + 10);
    const [colour, halo] = [inkOnMoisture(row.moisture_pct), moistureColour(row.moisture_pct)];
    if (bottom - top < LINE_PX) plot.box(middle - width / 2 - 4, y - LINE_PX / 2, width + 8, LINE_PX, halo);
    plot.text(figures(row), middle, y + 1, { colour, size, weight: 600, most, halo: boxed && halo });
    [top, clear] = [bottom, y + LINE_PX / 2];
    const below = rows[i + 1]?.layer ? plot.y(rows[i + 1].depth_mm) : plot.bottom;
    if (row.layer && bottom - clear >= 6 && below - bottom >= LINE_PX + 12) writeDepth(plot, row, x, bottom);
  }
}

/** On the interface itself, where the layers either side leave room. */
function writeDepth(plot, row, x, y) {
  x = within(plot, x, 66);
  plot.box(x - 31, y - 6, 62, 13, theme.panel);
  plot.text(`${row.depth_mm.toFixed(0)} deep`, x, y + 1, { colour: theme.ink, size: 12, most: 58 });
}
