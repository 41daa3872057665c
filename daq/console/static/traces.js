// Radar traces: unpacking them, and the gain that shows weak reflections beside the direct wave.

export function unpack(trace) {
  const text = atob(trace.counts);
  const samples = new Float32Array(text.length / 2);
  for (let i = 0; i < samples.length; i++) {
    samples[i] = (((text.charCodeAt(2 * i + 1) << 24) >> 16) | text.charCodeAt(2 * i)) * trace.scale;
  }
  return { ...trace, counts: undefined, samples };
}

/** For each of the first `count` samples, a factor that falls with the mean envelope and brings the peaks to 1. */
export function gainCurve(traces, count, weakest = 0.04) {
  const some = traces.filter((_, i) => i % Math.ceil(traces.length / 100) === 0);
  const length = traces[0].samples.length;
  const power = new Float64Array(length);
  for (const { samples } of some) for (let i = 0; i < length; i++) power[i] += samples[i] ** 2;
  const half = Math.ceil(length / 20);
  const level = power.slice(0, count).map((_, i) => {
    let sum = 0;
    for (let j = Math.max(i - half, 0); j < Math.min(i + half + 1, length); j++) {
      sum += power[j] * (half + 1 - Math.abs(i - j));
    }
    return Math.sqrt(sum);
  });
  const floor = weakest * Math.max(...level) || 1;
  const gain = level.map((value) => Math.max(value, floor) ** -0.8);
  const peaks = some.map(({ samples }) => gain.reduce((most, g, i) => Math.max(most, Math.abs(g * samples[i])), 0));
  const usual = peaks.sort((a, b) => a - b)[Math.floor(0.9 * (peaks.length - 1))] || 1;
  return gain.map((value) => value / usual);
}

export function samplesTo(array, time_ns) {
  return Math.min(Math.ceil((time_ns - array.first_ns) / array.dt_ns) + 1, array.samples);
}
