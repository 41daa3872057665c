// The route from above, north up, with the stretch in view and the current place.

import { Plot, roundStep } from "../plot.js";
import { theme } from "../theme.js";

const M_PER_DEG = 111_200;
const LEAST_SPAN_M = 20;

export function drawRoute(canvas, { route, results, result }) {
  const plot = new Plot(canvas, [0, 1], [0, 1], { left: 64, right: 80, top: 10, bottom: 8 });
  if (!route.length) return plot.excuse("No position");
  const [, latitude0, longitude0] = route[0];
  const metres = (latitude, longitude) => [
    (((longitude - longitude0 + 540) % 360) - 180) * M_PER_DEG * Math.cos((latitude0 * Math.PI) / 180),
    (latitude0 - latitude) * M_PER_DEG,
  ];
  const placed = (scans) => scans.filter((s) => s?.latitude != null).map((s) => metres(s.latitude, s.longitude));
  const whole = route.map(([, latitude, longitude]) => metres(latitude, longitude));
  const [inView, here] = [placed(results), placed([result])];
  const all = [...whole, ...here];
  const [east, south] = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...all.map((p) => p[axis]))));
  const scale = Math.min(
    plot.width / Math.max(east[1] - east[0], LEAST_SPAN_M),
    plot.height / Math.max(south[1] - south[0], LEAST_SPAN_M),
  );
  const pixel = ([x, y]) => [
    plot.left + plot.width / 2 + (x - (east[0] + east[1]) / 2) * scale,
    plot.top + plot.height / 2 + (y - (south[0] + south[1]) / 2) * scale,
  ];
  plot.line(whole.map(pixel), theme.quiet, 2);
  plot.line(inView.map(pixel), theme.accent, 5);
  for (const point of here) {
    plot.dot(...pixel(point), 8, theme.panel);
    plot.dot(...pixel(point), 6, theme.ink);
  }
  const [bar_m, right] = [roundStep(26 / scale, 1), plot.right + 76];
  plot.box(right - bar_m * scale, plot.bottom, bar_m * scale, 2, theme.quiet);
  plot.text(bar_m < 1000 ? `${bar_m} m` : `${bar_m / 1000} km`, right, plot.bottom - 9, { align: "right" });
  plot.text("N ↑", right, plot.top + 5, { align: "right" });
}
