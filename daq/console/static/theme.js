// The colours of the pictures, by day and by night.

// Okabe and Ito's colours, which colour-blind readers can tell apart. Blue is left to water.
const LAYERS = ["#e69f00", "#cc79a7", "#009e73", "#d55e00", "#56b4e9", "#f0e442", "#8c6d31", "#0072b2"];
// Dry sand to deep water, darkening steadily.
const MOISTURE = [[250, 240, 205], [200, 226, 180], [105, 190, 190], [40, 125, 185], [22, 50, 125]];
export const WETTEST_PCT = 20;

export const theme = {};

export function setNight(night) {
  document.documentElement.classList.toggle("night", night);
  const style = getComputedStyle(document.documentElement);
  for (const name of ["page", "panel", "ink", "quiet", "line", "accent", "good", "warn", "alarm"]) {
    theme[name] = style.getPropertyValue(`--${name}`).trim();
  }
  for (const name of ["darkest", "lightest", "dim"]) theme[name] = Number(style.getPropertyValue(`--${name}`));
}

export const layerColour = (layer) => LAYERS[(layer - 1) % LAYERS.length];

export function moistureRgb(pct) {
  const along = Math.min(Math.max(pct / WETTEST_PCT, 0), 0.9999) * (MOISTURE.length - 1);
  const [from, to] = MOISTURE.slice(Math.floor(along));
  return from.map((value, i) => Math.round(theme.dim * (value + (along % 1) * (to[i] - value))));
}

export const moistureColour = (pct) => (pct == null ? theme.line : `rgb(${moistureRgb(pct)})`);

export function inkOnMoisture(pct) {
  if (pct == null) return theme.ink;
  const [red, green, blue] = moistureRgb(pct);
  return 0.3 * red + 0.59 * green + 0.11 * blue > 120 ? "#000" : "#fff";
}
