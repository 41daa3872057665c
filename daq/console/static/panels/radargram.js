// The radargram with its tracks, the seeds and the marks.

import { areJoined, atPlace, cells, runs } from "../layers.js";
import { Plot } from "../plot.js";
import { layerColour, theme } from "../theme.js";
import { gainCurve, samplesTo } from "../traces.js";
import { drawRemarkLines } from "./remarks.js";

const HALO = "rgb(0 0 0 / 55%)";
const sheet = document.createElement("canvas");

/** Where a seed takes hold, which is where the drive first meets it. */
export const seedStart = (seed, rising) => seed.chainage_m + (rising ? 0 : seed.length_m);

export function drawRadargram(canvas, scene) {
  const plot = new Plot(canvas, scene.span_m, [0, scene.time_ns], scene.bare ? { bottom: 21 } : {});
  if (scene.bare) plot.xAxis(scene.unit);
  plot.yAxis();
  if (!scene.traces.length) plot.excuse(scene.noScans);
  plot.inside(() => {
    if (scene.traces.length) paintTraces(plot, scene);
    for (const run of runs(scene, "time_ns")) {
      const { doubtful, points } = run;
      const line = points.map(({ chainage_m, row }) => [plot.x(chainage_m), plot.y(row.time_ns)]);
      plot.line(line, HALO, 5, doubtful ? [5, 5] : []);
      plot.line(line, layerColour(run), 3, doubtful ? [5, 5] : []);
    }
    drawRemarkLines(plot, scene, "time_ns");
    drawVoids(plot, scene, "time_ns");
    drawCursor(plot, scene);
    drawNotices(plot, scene);
    for (const seed of scene.seeds) drawSeed(plot, seed, scene.rising);
  });
}

function paintTraces(plot, { traces, array, step_m, time_ns, gain }) {
  const [width, count] = [Math.round(plot.width), samplesTo(array, time_ns)];
  const range = (theme.lightest - theme.darkest) / 2;
  const curve = gainCurve(traces, count).map((factor) => factor * gain * range);
  const image = new ImageData(width, count);
  const { data } = image;
  for (const [i, [left, right]] of cells(plot, traces, step_m).entries()) {
    const own = traces[i];
    const centre = plot.x(own.chainage_m);
    for (let x = Math.max(left, plot.left); x < Math.min(right, plot.left + width); x++) {
      // Blend towards the neighbouring scan, but never across a gap.
      const pair = x + 0.5 < centre ? [traces[i - 1], own] : [own, traces[i + 1]];
      const other = (pair[0] && pair[1] && areJoined(...pair, step_m) && pair.find((t) => t !== own)) || own;
      const share = other === own ? 0 : (x + 0.5 - centre) / (plot.x(other.chainage_m) - centre);
      for (let s = 0, at = 4 * (x - plot.left); s < count; s++, at += 4 * width) {
        const value = (own.samples[s] + share * (other.samples[s] - own.samples[s])) * curve[s];
        data[at] = data[at + 1] = data[at + 2] = theme.darkest + range + Math.max(-range, Math.min(range, value));
        data[at + 3] = 255;
      }
    }
  }
  if (sheet.width !== width || sheet.height !== count) [sheet.width, sheet.height] = [width, count];
  sheet.getContext("2d").putImageData(image, 0, 0);
  const [top, bottom] = [-0.5, count - 0.5].map((sample) => plot.y(array.first_ns + sample * array.dt_ns));
  plot.pen.drawImage(sheet, plot.left, top, width, bottom - top);
}

/** A thin gap full of air or water, which is no layer of the pavement. */
export function drawVoids(plot, { results, place_m }, field) {
  for (const { chainage_m, layers } of results) {
    for (const row of atPlace(layers, place_m)) {
      if (row.flags.includes("void")) plot.dot(plot.x(chainage_m), plot.y(row[field]), 3.5, theme.alarm);
    }
  }
}

export function drawCursor(plot, { cursor_m }) {
  if (cursor_m != null) plot.box(plot.x(cursor_m) - 1, plot.top, 2, plot.height, theme.accent);
}

function drawNotices(plot, { gaps, marks, stretches, span_m }) {
  const bar = ({ from_m, to_m }, y, colour) => {
    const [left, right] = [plot.x(from_m), plot.x(to_m)].sort((a, b) => a - b);
    plot.box(left - 1, y, right - left + 2, 6, colour);
  };
  for (const stretch of stretches) bar(stretch, plot.bottom - 6, theme.accent);
  for (const gap of gaps) bar(gap, plot.top, theme.alarm);
  let clear = -Infinity; // of the last label
  const shown = marks.filter((mark) => mark.chainage_m >= span_m[0] && mark.chainage_m <= span_m[1]);
  for (const { chainage_m, note } of shown.sort((a, b) => a.chainage_m - b.chainage_m)) {
    const x = plot.x(chainage_m);
    plot.line([[x, plot.top], [x, plot.bottom]], theme.ink, 1.5, [3, 3]);
    if (x < clear) continue;
    const label = note.length > 28 ? `${note.slice(0, 27)}…` : note || "Mark";
    plot.pen.font = "600 13px system-ui, sans-serif";
    const width = plot.pen.measureText(label).width + 12;
    plot.box(x, plot.top + 8, width, 20, theme.ink);
    plot.text(label, x + 6, plot.top + 19, { colour: theme.panel, align: "left", weight: 600 });
    clear = x + width;
  }
}

function drawSeed(plot, seed, rising) {
  const [x, y] = [plot.x(seedStart(seed, rising)), plot.y(seed.time_ns)];
  const colour = seed.reject ? theme.alarm : theme.good;
  const ends = [seed.chainage_m, seed.chainage_m + seed.length_m].map(plot.x);
  plot.line(ends.map((end) => [Math.min(Math.max(end, plot.left), plot.right), y]), colour, 2, [2, 4]);
  plot.dot(x, y, 12, theme.panel);
  plot.dot(x, y, 10, colour);
  plot.text(seed.reject ? "×" : "+", x, y + 1, { colour: theme.panel, size: 17, weight: 700 });
}
