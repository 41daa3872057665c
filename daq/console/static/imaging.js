// The desk page's view of an image: three cuts through one point of the volume, and a list of its objects.

import { $, fillSelect, isPressed, placeName, post, press, setText } from "./page.js";
import { drawAcross, drawAlong, drawSlice } from "./panels/cuts.js";
import { objectWords } from "./panels/objects.js";
import { pointedAt } from "./plot.js";
import { choosePlaceAt, redraw, scene } from "./scene.js";

const NOTHING = { counts: [], excuse: "No image here" };
const AROUND_M = 10; // the most road shown when an object is chosen
const asked = {}; // each cut's last request

const isShown = () => Boolean(scene.volume) && isPressed($("show-image"));

function setDepth(depth_mm) {
  const off_mm = scene.volume.depths_mm.map((one) => Math.abs(one - depth_mm));
  $("slice-depth").value = off_mm.indexOf(Math.min(...off_mm));
  scene.cut_mm = scene.volume.depths_mm[$("slice-depth").value];
}

function setAcross(lateral_m) {
  choosePlaceAt(lateral_m);
  const [left_m, right_m] = scene.volume?.across_m ?? [lateral_m, lateral_m];
  scene.cut_m = Math.min(Math.max(lateral_m, left_m), right_m);
}

/** A click on a picture along the road moves the cut that its other axis stands for. */
export function moveCut(canvas, y) {
  if (canvas === $("slice") || canvas === $("plan")) setAcross(y);
  if (canvas === $("cut-along")) setDepth(y);
}

/** Only those that have changed, so that the slider costs one slice. */
export async function fetchCuts() {
  if (!isShown()) return;
  const [from_m, to_m] = scene.span_m;
  const requests = [
    { way: "slice", at_m: scene.cut_mm / 1e3, from_m, to_m, image: $("slice-image").value },
    { way: "along", at_m: scene.cut_m, from_m, to_m, image: $("section-image").value },
    { way: "across", at_m: scene.cursor_m ?? from_m, image: $("section-image").value },
  ];
  for (const request of requests.filter((one) => JSON.stringify(one) !== asked[one.way])) {
    const { longest_m } = scene.volume;
    if (request.way !== "across" && to_m - from_m > longest_m) {
      scene.cuts[request.way] = { counts: [], excuse: `Zoom in to ${longest_m / 1e3} km or less to see the image` };
    } else {
      const cut = await post("cut", request);
      const counts = new Int16Array(Uint8Array.from(atob(cut.counts), (letter) => letter.charCodeAt(0)).buffer);
      scene.cuts[request.way] = counts.length ? { ...cut, counts, image: request.image } : NOTHING;
    }
    asked[request.way] = JSON.stringify(request);
  }
}

export function drawCuts() {
  if (!isShown()) return;
  scene.cutGain = 10 ** ($("cut-gain").value / 20);
  drawSlice($("slice"), scene);
  drawAlong($("cut-along"), scene);
  drawAcross($("cut-across"), scene);
  setText($("slice-at"), `${scene.cut_mm.toFixed(0)} mm`);
  $("slice-depth").ariaValueText = $("slice-at").textContent;
  setText($("along-at"), placeName(scene.cut_m).toLowerCase());
  setText($("across-at"), scene.cursor_m == null ? "" : `at ${scene.cursor_m.toFixed(2)} ${scene.unit}`);
}

/** Adds the volume's panels, which most drives have no use for. `refresh` is the desk page's. */
export function startImaging({ volume, objects, unsolved }, refresh) {
  Object.assign(scene, { volume, objects });
  if (!volume) return;
  const [along, slice, across] = $("image-panels").content.children;
  $("along").prepend(along, slice);
  $("here").prepend(across);
  $("slice-depth").max = volume.depths_mm.length - 1;
  setDepth(objects[0]?.depth_mm ?? volume.depths_mm.at(-1) / 4);
  const show = (on) => {
    press($("show-image"), on);
    document.body.classList.toggle("imaged", on);
  };
  show(unsolved);
  $("show-image").hidden = false;
  $("show-image").onclick = () => {
    show(!isShown());
    refresh("cuts");
  };
  $("slice-depth").oninput = () => {
    scene.cut_mm = volume.depths_mm[$("slice-depth").value];
    refresh("cuts");
  };
  $("slice-image").oninput = $("section-image").oninput = () => refresh("cuts");
  $("cut-gain").oninput = redraw;
  $("cut-across").onclick = (event) => {
    const [lateral_m, depth_mm] = pointedAt($("cut-across"), event);
    setAcross(lateral_m);
    setDepth(depth_mm);
    refresh("cuts");
  };
  new ResizeObserver(redraw).observe($("slice"));
}

/** Choosing an object puts the cuts through it. `goTo(chainage, length)` moves the view. */
export function listObjects(goTo) {
  const { objects, unit } = scene;
  const heading = `${objects.length} object${objects.length > 1 ? "s" : ""}`;
  fillSelect($("objects"), [["", heading], ...objects.map((one, i) => [i, objectWords(one, unit)])]);
  $("objects").oninput = () => {
    const one = objects[$("objects").value];
    if (!one) return;
    setAcross(one.lateral_m);
    if (scene.volume) setDepth(one.depth_mm);
    goTo(one.chainage_m, Math.max(AROUND_M, 1.5 * one.length_m));
  };
}
