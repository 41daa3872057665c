// The objects that imaging found, on the pictures that have a place for them.

import { placeName } from "../page.js";
import { theme } from "../theme.js";

const CLEAR_M = 0.08; // between an object and its outline, which would hide it
const NEAR_M = 0.1; // an outline this near a section is drawn on it
const NEAR_MM = 60; // and one this near a slice is drawn whole
const MOST_LABELS = 30;
const LEAST_PX = 5; // half the smallest mark

const objectName = ({ kind, confidence }) => (kind === "unknown" ? "object" : kind) + (confidence === "low" ? "?" : "");

export function objectWords(one, unit) {
  const where = `${one.chainage_m.toFixed(2)} ${unit}, ${placeName(one.lateral_m).toLowerCase()}`;
  return `${objectName(one)} at ${where}, ${one.depth_mm.toFixed(0)} mm deep`;
}

/** Its outline from above, as [chainage, lateral]. Its angle is from the direction of travel. */
function corners({ chainage_m, lateral_m, length_m, width_m, angle_deg }, rising) {
  const [cos, sin] = [Math.cos, Math.sin].map((ratio) => ratio(((angle_deg ?? 0) * Math.PI) / 180));
  return [[1, 1], [1, -1], [-1, -1], [-1, 1]].map(([end, side]) => {
    const [along, aside] = [end * (length_m / 2 + CLEAR_M), side * (width_m / 2 + CLEAR_M)];
    return [chainage_m + (rising ? 1 : -1) * (along * cos - aside * sin), lateral_m + along * sin + aside * cos];
  });
}

const extent = (points, axis) => [Math.min, Math.max].map((pick) => pick(...points.map((point) => point[axis])));
const reaches = ([low, high], from, to = from) => low - NEAR_M <= to && high + NEAR_M >= from;

function inView({ objects, span_m, rising }) {
  const outlined = objects.map((one) => ({ one, outline: corners(one, rising) }));
  return outlined.filter(({ outline }) => reaches(extent(outline, 0), ...span_m));
}

function mark(plot, points, label, dash = []) {
  plot.line(points, theme.panel, 4, dash);
  plot.line(points, theme.alarm, 2, dash);
  if (!label) return;
  const [[left, right], [top]] = [extent(points, 0), extent(points, 1)];
  const x = Math.max(left, plot.left) + 50 < Math.min(right, plot.right) ? Math.max(left, plot.left) : right;
  const y = Math.min(Math.max(top, plot.top + 9), plot.bottom - 9);
  const align = x > plot.right - 50 ? "right" : "left";
  const at = align === "left" ? x + 4 : left - 4;
  plot.labelled ??= [];
  if (plot.labelled.some(([other, height]) => Math.abs(other - at) < 60 && Math.abs(height - y) < 14)) return;
  plot.labelled.push([at, y]);
  plot.text(label, at, y, { colour: theme.alarm, align, weight: 700, halo: theme.panel });
}

/** Outlines from above. On a slice, those at another depth are dotted and have no label. */
export function drawObjectsInPlan(plot, scene, depth_mm = null) {
  const shown = inView(scene);
  for (const { one, outline } of shown) {
    let points = outline.map(([x, y]) => [plot.x(x), plot.y(y)]);
    const [xs, ys] = [0, 1].map((axis) => widened(extent(points, axis)));
    if (Math.min(xs[1] - xs[0], ys[1] - ys[0]) <= 2.01 * LEAST_PX) points = [[xs[0], ys[0]], [xs[1], ys[0]], [xs[1], ys[1]], [xs[0], ys[1]]];
    const here = depth_mm === null || Math.abs(one.depth_mm - depth_mm) <= NEAR_MM;
    mark(plot, [...points, points[0]], here && shown.length <= MOST_LABELS && objectName(one), here ? [] : [2, 5]);
  }
}

function widened([low, high]) {
  const [middle, half] = [(low + high) / 2, Math.max((high - low) / 2, LEAST_PX)];
  return [middle - half, middle + half];
}

/** A bracket over the top of each object that a section cuts. `axis` is 0 along the road, and 1 across it. */
export function drawObjectsInSection(plot, scene, axis, at_m) {
  const shown = inView(scene).filter(({ outline }) => reaches(extent(outline, 1 - axis), at_m));
  for (const { one, outline } of shown) {
    const [[left, right], y] = [widened(extent(outline, axis).map(plot.x)), plot.y(one.depth_mm)];
    const bracket = [[left, y], [left, y - 8], [right, y - 8], [right, y]];
    mark(plot, bracket, shown.length <= MOST_LABELS && objectName(one));
  }
}
