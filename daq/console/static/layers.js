// Reading the rows of results.

const DOUBTS = ["coasting", "weak_semblance", "ray_fallback", "poor_fit", "uncertain", "thin_layer"];
const GAP_STEPS = 2.5; // scans further apart than this have missing road between them
const JUMP_MM = 50;
export const MOST_STRIPS = 3; // more places than this are drawn as a map

export const isDoubtful = (row) => row.flags.some((flag) => DOUBTS.includes(flag));
export const layerName = (row) => row.material || `Layer ${row.layer}`;
export const atPlace = (rows, lateral_m) => rows.filter((row) => Math.abs(row.lateral_m - lateral_m) < 0.002);
export const areJoined = (one, next, step_m) => next.chainage_m - one.chainage_m <= GAP_STEPS * step_m;

/** The pixels that each of these scans stands for, [left, right], leaving any gaps bare. */
export function cells(plot, scans, step_m) {
  return scans.map((scan, i) => {
    const [before, after, at_m] = [scans[i - 1], scans[i + 1], scan.chainage_m];
    const from_m = before && areJoined(before, scan, step_m) ? (before.chainage_m + at_m) / 2 : at_m - step_m / 2;
    const to_m = after && areJoined(scan, after, step_m) ? (after.chainage_m + at_m) / 2 : at_m + step_m / 2;
    return [Math.round(plot.x(from_m)), Math.round(plot.x(to_m))];
  });
}

/** Each unbroken run of one interface that has `field`, as { layer, material, doubtful, points: [{ chainage_m, row }] }. */
export function runs({ results, place_m, step_m }, field) {
  const [all, open] = [[], new Map()];
  for (const [index, { chainage_m, layers }] of results.entries()) {
    for (const row of atPlace(layers, place_m)) {
      if (row[field] == null) continue;
      const point = { chainage_m, row, index };
      let run = open.get(row.layer);
      const last = run?.points.at(-1);
      // Where a layer begins or ends, those below take other numbers: do not join one interface to another.
      const jumps = last && Math.abs(row.depth_mm - last.row.depth_mm) > JUMP_MM * Math.max(1, Math.sqrt(step_m));
      const joined = last?.index === index - 1 && areJoined(last, point, step_m) && !jumps;
      if (!joined || run.doubtful !== isDoubtful(row) || run.material !== row.material) {
        run = { layer: row.layer, material: row.material, doubtful: isDoubtful(row), points: joined ? [last] : [] };
        all.push(run);
        open.set(row.layer, run);
      }
      run.points.push(point);
    }
  }
  return all;
}

/** The lane's left and right, in metres. */
export function lane({ places, across_m }) {
  return [
    Math.min(across_m?.[0] ?? Infinity, places[0].lateral_m - 0.25),
    Math.max(across_m?.[1] ?? -Infinity, places.at(-1).lateral_m + 0.25),
  ];
}

/** One scan's places, each with its strip of the lane: { lateral_m, ends_m }. Scans need not have the same. */
export function strips(array, result) {
  const places_m = result?.places_m?.length ? result.places_m : array.places.map((place) => place.lateral_m);
  const [left_m, right_m] = lane(array);
  const edges_m = [left_m, ...places_m.slice(1).map((at_m, i) => (at_m + places_m[i]) / 2), right_m];
  if (places_m.length > MOST_STRIPS) {
    // A map's outer places say no more of the lane than the others do.
    edges_m[0] = Math.max(left_m, 2 * places_m[0] - edges_m[1]);
    edges_m[places_m.length] = Math.min(right_m, 2 * places_m.at(-1) - edges_m.at(-2));
  }
  return places_m.map((lateral_m, i) => ({ lateral_m, ends_m: [edges_m[i], edges_m[i + 1]] }));
}
