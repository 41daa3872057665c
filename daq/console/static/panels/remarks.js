// Why a stretch has no layer or may lack one, and where scans were lost, on the pictures along the road.

import { atPlace } from "../layers.js";
import { theme } from "../theme.js";

const JOIN_PX = 3;

const remarkName = ({ reason }) => reason.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());

export function remarkWords(remark) {
  return remarkName(remark) + (remark.depth_mm == null ? "" : ` (${remark.depth_mm.toFixed(0)} mm)`);
}

function pixels(plot, { from_m, to_m }, step_m) {
  const [low_m, high_m] = [Math.min(from_m, to_m), Math.max(from_m, to_m)];
  return [Math.max(plot.x(low_m - step_m / 2), plot.left), Math.min(plot.x(high_m + step_m / 2), plot.right)];
}

/** Neighbours with one reason as one band, { left, right, remark }. */
function bands(plot, remarks, step_m) {
  const [all, last] = [[], new Map()];
  for (const remark of [...remarks].sort((a, b) => a.from_m - b.from_m)) {
    const [[left, right], band] = [pixels(plot, remark, step_m), last.get(remark.reason)];
    if (band && left <= band.right + JOIN_PX) {
      band.right = Math.max(band.right, right);
    } else {
      all.push({ left, right, remark });
      last.set(remark.reason, all.at(-1));
    }
  }
  return all;
}

/** The first of these that fits between two pixels, or nothing. */
function label(plot, choices, left, right, y, colour) {
  plot.pen.font = "600 13px system-ui, sans-serif";
  const words = choices.find((one) => plot.pen.measureText(one).width < right - left - 6);
  if (words) plot.text(words, (left + right) / 2, y, { colour, weight: 600 });
}

/** A dotted line at the depth or the time of each remark that has one, or at the foot if it lies deeper. */
export function drawRemarkLines(plot, { remarks, place_m, step_m }, field) {
  for (const remark of atPlace(remarks, place_m).filter((one) => one[field] != null)) {
    const [[left, right], y] = [pixels(plot, remark, step_m), Math.min(plot.y(remark[field]), plot.bottom - 2)];
    const colour = remark.reason === "faint_reflection" ? theme.warn : theme.quiet;
    for (let x = 6 * Math.ceil(left / 6); x < right; x += 6) plot.box(x, y - 1, 3, 3, colour);
  }
}

/** On the picture of depths. */
export function drawRemarks(plot, scene) {
  const { gaps, step_m } = scene;
  const remarks = atPlace(scene.remarks, scene.place_m);
  const empty = bands(plot, remarks.filter((remark) => remark.no_layer), step_m);
  for (const [i, { left, right, remark }] of empty.entries()) {
    const line = empty.slice(0, i).filter((earlier) => earlier.right > left + JOIN_PX).length;
    if (!line) plot.box(left, plot.top, Math.max(right - left, 1), plot.height, `${theme.warn}22`);
    label(plot, [remark.explanation, remarkName(remark)], left, right, plot.top + 16 * (1 + line), theme.warn);
  }
  for (const gap of gaps.filter(({ from_m, to_m }) => from_m != null && to_m != null)) {
    const [left, right] = pixels(plot, gap, 0);
    if (right < left) continue;
    plot.box(left - 1, plot.top, right - left + 2, plot.height, `${theme.alarm}33`);
    label(plot, ["Scans lost", "Lost"], left, right, plot.top + 16, theme.alarm);
  }
  drawRemarkLines(plot, scene, "depth_mm");
  const lined = remarks.filter((remark) => !remark.no_layer && remark.depth_mm != null);
  for (const { left, right, remark } of bands(plot, lined, step_m)) {
    label(plot, [remarkName(remark)], left, right, Math.min(plot.y(remark.depth_mm), plot.bottom) - 10, theme.ink);
  }
}
