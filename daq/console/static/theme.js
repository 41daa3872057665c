// The colours of the pictures, by day and by night.

import { layerName } from "./layers.js";

// Okabe and Ito's colours, which colour-blind readers can tell apart. Blue is left to water.
const LAYERS = ["#e69f00", "#cc79a7", "#009e73", "#d55e00", "#56b4e9", "#f0e442", "#8c6d31", "#0072b2"];
// Every 5 % of moisture. The wetter, the more it stands out from the page: darker by day, lighter by night.
const MOISTURE = {
  day: ["faf0cd", "c8e2b4", "69bebe", "287db9", "234f9e", "2f3585", "38246b", "351450", "260833"],
  night: ["2c2920", "2c4536", "1e6670", "2f7fc0", "6690d8", "8c9be0", "a9a6e4", "c3b2e6", "dac0e8"],
};
// From shallow or thin to deep or thick: sand to brown, so that no depth is taken for water.
const DEPTH = ["fdf3c4", "f6c667", "e08b3a", "ad4f2c", "5c2320"].map(toRgb);
export const WETTEST_PCT = 40;

export const theme = {};

export function setNight(night) {
  document.documentElement.classList.toggle("night", night);
  theme.night = night;
  const style = getComputedStyle(document.documentElement);
  for (const name of ["page", "panel", "ink", "quiet", "line", "accent", "good", "warn", "alarm"]) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
  for (const name of ["darkest", "lightest"]) theme[name] = Number(style.getPropertyValue(`--${name}`));
  theme.moisture = MOISTURE[night ? "night" : "day"].map(toRgb);
}

const named = new Map();

/** By number or, once any layer has a material, by name: asphalt keeps its colour whatever lies over it. */
export function layerColour(row) {
  if (!row.material && !named.size) return LAYERS[(row.layer - 1) % LAYERS.length];
  if (!named.has(layerName(row))) named.set(layerName(row), LAYERS[named.size % LAYERS.length]);
  return named.get(layerName(row));
}

function toRgb(hex) {
  return hex.match(/../g).map((pair) => parseInt(pair, 16));
}

function between(colours, share) {
  const along = Math.min(Math.max(share, 0), 0.9999) * (colours.length - 1);
  const [from, to] = colours.slice(Math.floor(along));
  return from.map((value, i) => Math.round(value + (along % 1) * (to[i] - value)));
}

const moistureRgb = (pct) => between(theme.moisture, pct / WETTEST_PCT);
export const depthColour = (share) => `rgb(${between(DEPTH, share)})`;
export const moistureColour = (pct) => (pct == null ? theme.line : `rgb(${moistureRgb(pct)})`);

/** The fill of a layer whose top is at this pixel. One with a gradient shades towards its bottom's moisture. */
export function layerFill(plot, { moisture_pct, moisture_bottom_pct, depth_mm }, top) {
  if (moisture_pct == null || moisture_bottom_pct == null) return moistureColour(moisture_pct);
  const fill = plot.pen.createLinearGradient(0, top, 0, plot.y(depth_mm));
  fill.addColorStop(0, moistureColour(2 * moisture_pct - moisture_bottom_pct));
  fill.addColorStop(0.5, moistureColour(moisture_pct));
  fill.addColorStop(1, moistureColour(moisture_bottom_pct));
  return fill;
}

export function inkOnMoisture(pct) {
  if (pct == null) return theme.ink;
  const [red, green, blue] = moistureRgb(pct);
  return 0.3 * red + 0.59 * green + 0.11 * blue > 120 ? "#000" : "#fff";
}
