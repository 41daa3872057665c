// One scan's WARR gathers as wiggles, a gather for each transmitter, with the modelled arrivals on them.

import { Plot } from "../plot.js";
import { layerColour, theme } from "../theme.js";
import { gainCurve, samplesTo } from "../traces.js";

export function drawGathers(canvas, { gathers, array, time_ns, gain, noScans }) {
  if (!gathers) return new Plot(canvas, [0, 1], [0, 1], { left: 4 }).excuse(noScans);
  const { traces, arrivals } = gathers;
  const transmitters = [...new Set(traces.map((trace) => trace.transmitter))];
  const slots = traces.map((trace, i) => i + transmitters.indexOf(trace.transmitter)); // one empty between gathers
  const alone = traces.length === 1;
  const plot = new Plot(canvas, [-1, slots.at(-1) + 1], [0, time_ns], { left: time_ns < 1000 ? 36 : 44, bottom: alone ? 4 : 19 });
  const count = samplesTo(array, time_ns);
  plot.yAxis();
  plot.inside(() => {
    for (const [i, trace] of traces.entries()) {
      const swings = Array.from(gainCurve([trace], count, 0.3), (factor, s) => 0.8 * gain * factor * trace.samples[s]);
      const wiggle = (least) =>
        swings.map((swing, s) => [
          plot.x(slots[i] + Math.max(least, Math.min(swing, 1))),
          plot.y(array.first_ns + s * array.dt_ns),
        ]);
      const lobes = wiggle(0);
      if (!alone) plot.area([[plot.x(slots[i]), plot.top], ...lobes, [plot.x(slots[i]), lobes.at(-1)[1]]], theme.quiet);
      plot.line(wiggle(-1), theme.quiet, alone ? 1.5 : 0.7);
    }
    for (const arrival of arrivals) {
      for (const transmitter of transmitters) {
        const points = traces.flatMap((trace, i) => {
          const at_ns = arrival.time_ns[i];
          if (trace.transmitter !== transmitter || at_ns == null) return [];
          return (alone ? [-1, 1] : [slots[i]]).map((slot) => [plot.x(slot), plot.y(at_ns)]);
        });
        plot.line(points, layerColour(arrival), 3);
      }
    }
  });
  for (const transmitter of alone ? [] : transmitters) {
    const own = slots.filter((_, i) => traces[i].transmitter === transmitter);
    if (transmitters.length <= 8) plot.text(`Tx ${transmitter + 1}`, plot.x((own[0] + own.at(-1)) / 2), plot.bottom + 12);
  }
}
