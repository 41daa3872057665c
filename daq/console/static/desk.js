// The page of a finished drive. It holds only the stretch in view.

import { edit, showEdits, startEditing } from "./editing.js";
import { drawCuts, fetchCuts, listObjects, moveCut, startImaging } from "./imaging.js";
import { startNavigation } from "./navigation.js";
import { $, fillSelect, isPressed, placeName, post, say, setText } from "./page.js";
import { drawOverview } from "./panels/along.js";
import { describe, redraw, scene, start } from "./scene.js";
import { unpack } from "./traces.js";

const FIRST_VIEW_M = 200;
const FETCHES = ["cuts", "scan", "stretch"]; // each brings those before it too
let [about, range_m, wanted, fetching] = [null, [0, 1], null, null];

const looking = () => ({
  channel: Number($("channel").value),
  place: Number($("place").value),
  original: isPressed($("original")),
});

async function fetchStretch() {
  const [from_m, to_m] = scene.span_m;
  const { traces, results, remarks, step_m, every } = await post("stretch", { from_m, to_m, ...looking() });
  Object.assign(scene, { traces: traces.map(unpack), results, remarks, step_m });
  const length_m = to_m - from_m;
  const length = length_m < 2000 || scene.unit !== "m" ? `${+length_m.toFixed(1)} ${scene.unit}` : `${(length_m / 1e3).toFixed(1)} km`;
  setText($("state"), every > 1 ? `${length}, 1 scan in ${every}` : length);
}

async function fetchScan() {
  const [from_m, to_m] = scene.span_m;
  const inView = scene.cursor_m !== null && scene.cursor_m >= from_m && scene.cursor_m <= to_m;
  const aim_m = inView ? scene.cursor_m : (from_m + to_m) / 2;
  const off_m = (scan) => Math.abs(scan.chainage_m - aim_m);
  const remarked = scene.remarks.some((one) => one.no_layer && one.from_m <= aim_m && aim_m <= one.to_m);
  const solved = remarked ? [{ chainage_m: aim_m }] : scene.results; // without the radar file
  const nearest = [...(scene.traces.length ? scene.traces : solved)].sort((a, b) => off_m(a) - off_m(b))[0];
  const span = nearest && { from_m: nearest.chainage_m - 0.001, to_m: nearest.chainage_m + 0.001 };
  const { result = null, gathers } = span ? await post("scan", { ...span, ...looking() }) : {};
  if (wanted && wanted !== "cuts") return;
  scene.gathers = gathers ? { ...gathers, traces: gathers.traces.map(unpack) } : null;
  Object.assign(scene, { result, cursor_m: nearest?.chainage_m ?? (scene.volume ? aim_m : null) });
}

/** One request at a time, and only for the latest view, however fast it is dragged. */
async function refresh(what = "stretch") {
  wanted = FETCHES.indexOf(wanted) > FETCHES.indexOf(what) ? wanted : what;
  redraw();
  if (fetching) return;
  document.body.ariaBusy = fetching = true;
  while (wanted) {
    const now = wanted;
    wanted = null;
    try {
      if (now === "stretch") await fetchStretch();
      redraw();
      if (now !== "cuts" && (!wanted || wanted === "cuts")) await fetchScan();
      await fetchCuts();
    } catch (error) {
      say(error.message, true);
    }
  }
  fetching = false;
  redraw();
}

function channelName({ offset_m, midpoint_m }, channel) {
  return `Ch ${channel}: ${placeName(midpoint_m).toLowerCase()}, offset ${offset_m.toFixed(2)} m`;
}

function choosePlace() {
  $("channel").value = scene.array.places[Number($("place").value)].channel;
  scene.cut_m = scene.array.places[Number($("place").value)].lateral_m;
  showEdits();
  refresh();
}

function chooseChannel() {
  const { midpoint_m } = scene.array.channels[$("channel").value];
  const off_m = scene.array.places.map((place) => Math.abs(place.lateral_m - midpoint_m));
  $("place").value = off_m.indexOf(Math.min(...off_m));
  showEdits();
  refresh();
}

async function open() {
  about = await post("about");
  const { array, route, gaps, marks, unit, solved_m, warnings, scans_lost } = about;
  describe(about);
  fillSelect($("channel"), array.channels.map((channel, i) => [i, channelName(channel, i)]));
  range_m = [about.range_m[0], Math.max(about.range_m[1], about.range_m[0] + 0.5)];
  const length_m = Math.min(range_m[1] - range_m[0], FIRST_VIEW_M);
  const from_m = Math.min((solved_m ?? range_m)[0], range_m[1] - length_m);
  Object.assign(scene, { route, gaps, marks, unit, span_m: [from_m, from_m + length_m] });
  scene.noScans = about.source ? "No scans here" : "The radar file was not found";
  scene.noLayers = solved_m ? "No layer here" : "No results";
  const notes = [about.source && about.source !== about.name && `Scans from ${about.source}`, scans_lost && `${scans_lost} scans lost`, ...warnings];
  if (!solved_m && !about.volume) notes.push("no layers to show");
  if (unit !== "m") {
    notes.push("no distances: positions count traces (tr)");
    $("go-to").placeholder = "Go to trace";
  }
  say(notes.filter(Boolean).join("; "), warnings.length > 0);
  $("place").oninput = choosePlace;
  $("channel").oninput = chooseChannel;
  scene.unsolved = !solved_m;
  startImaging({ ...about, unsolved: !solved_m }, refresh);
  const goTo = startNavigation(range_m, refresh, (canvas, chainage_m, y) => {
    scene.cursor_m = chainage_m;
    if (canvas === $("radargram")) edit(chainage_m, y);
    moveCut(canvas, y);
    refresh("scan");
  });
  listObjects(goTo);
  await startEditing(refresh, about.no_editing);
  choosePlace();
}

document.body.ariaBusy = true;
start("desk", () => {
  drawCuts();
  drawOverview($("overview"), range_m, scene);
  if (about && fetching === false) document.body.ariaBusy = false;
});
open().catch((error) => say(error.message, true));
