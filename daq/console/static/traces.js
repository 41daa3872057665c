// Radar traces: unpacking them, and the gain that shows weak reflections beside the direct wave.

export function unpack(trace) {
  const text = atob(trace.counts);
  const samples = new Float32Array(text.length / 2);
  for (let i = 0; i < samples.length; i++) {
    samples[i] = (((text.charCodeAt(2 * i + 1) << 24) >> 16) | text.charCodeAt(2 * i)) * trace.scale;
  }
  return { ...trace, counts: undefined, samples };
}

const someOf = (traces) => traces.filter((_, i) => i % Math.ceil(traces.length / 60) === 0);
const quantile = (values, share) => values.slice().sort()[Math.floor(share * (values.length - 1))];

/** The smoothed size of each sample over these traces, its greatest, and that of their noise. */
function envelope(traces) {
  const length = traces[0].samples.length;
  const power = new Float64Array(length);
  for (const { samples } of traces) for (let i = 0; i < length; i++) power[i] += samples[i] ** 2;
  const half = Math.min(Math.ceil(length / 20), 24);
  const level = power.map((_, i) => {
    let sum = 0;
    for (let j = Math.max(i - half, 0); j < Math.min(i + half + 1, length); j++) {
      sum += power[j] * (half + 1 - Math.abs(i - j));
    }
    return Math.sqrt(sum);
  });
  const most = Math.max(...level);
  return { level, most, noise: Math.max(quantile(level, 0.2), 2e-4 * most) };
}

/** For each of the first `count` samples, a factor that falls with the envelope and brings the peaks to about 1.
 *  It stops rising at `weakest` of the envelope's greatest, or by default well above the noise. */
export function gainCurve(traces, count, weakest = null) {
  const some = someOf(traces);
  const { level, most, noise } = envelope(some);
  const floor = (weakest ? weakest * most : Math.min(0.04 * most, 10 * noise)) || 1;
  const gain = level.slice(0, count).map((value) => Math.max(value, floor) ** -0.8);
  const peaks = Float64Array.from(some, ({ samples }) => quantile(gain.map((g, i) => Math.abs(g * samples[i])), 0.995));
  const usual = quantile(peaks, 0.9) || 1;
  return gain.map((value) => value / usual);
}

/** A little after the signal sinks into the noise, or Infinity if it never does. */
export function signalEnd_ns(traces, array) {
  if (!traces.length) return Infinity;
  const { level, most, noise } = envelope(someOf(traces));
  return noise < 0.01 * most ? 1.2 * array.dt_ns * level.findLastIndex((value) => value > 3 * noise) : Infinity;
}

export function samplesTo(array, time_ns) {
  return Math.min(Math.ceil((time_ns - array.first_ns) / array.dt_ns) + 1, array.samples);
}
