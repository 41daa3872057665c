// Panning and zooming along a finished drive, by buttons, keys, wheel, dragging and pinching.

import { $ } from "./page.js";
import { pointedAt } from "./plot.js";
import { scene } from "./scene.js";

const CLICK_PX = 6;
const LEAST_M = 0.5;

/** `moved()` follows each change of scene.span_m, and `clicked(canvas, chainage, y)` a press without a drag.
 *  Gives a function that puts the cursor at a chainage, with at most some length of road around it. */
export function startNavigation(range_m, moved, clicked) {
  const length = () => scene.span_m[1] - scene.span_m[0];
  const middle = () => (scene.span_m[0] + scene.span_m[1]) / 2;
  function show(from_m, length_m) {
    from_m = Math.max(Math.min(from_m, range_m[1] - length_m), range_m[0]);
    scene.span_m = [from_m, from_m + length_m];
    moved();
  }
  function zoom(factor, about_m = middle()) {
    const length_m = Math.min(Math.max(length() * factor, LEAST_M), range_m[1] - range_m[0]);
    show(about_m - ((about_m - scene.span_m[0]) * length_m) / length(), length_m);
  }
  const pan = (by_m) => show(scene.span_m[0] + by_m, length());

  $("back").onclick = () => pan(-length() / 2);
  $("on").onclick = () => pan(length() / 2);
  $("zoom-in").onclick = () => zoom(0.5);
  $("zoom-out").onclick = () => zoom(2);
  $("whole").onclick = () => zoom(Infinity);
  function goTo(chainage_m, most_m) {
    const length_m = Math.min(length(), most_m);
    scene.cursor_m = chainage_m;
    show(chainage_m - length_m / 2, length_m);
  }
  $("go").onsubmit = (event) => {
    event.preventDefault();
    if ($("go-to").value) goTo($("go-to").valueAsNumber, 200);
  };
  $("overview").onpointerdown = $("overview").onpointermove = (event) => {
    if (event.buttons) pan(pointedAt($("overview"), event)[0] - middle());
  };
  addEventListener("keydown", ({ key, target, ctrlKey, metaKey, altKey }) => {
    const id = { ArrowLeft: "back", ArrowRight: "on", "+": "zoom-in", "=": "zoom-in", "-": "zoom-out" }[key];
    if (id && !(ctrlKey || metaKey || altKey || target.matches("input, select"))) $(id).click();
  });

  for (const canvas of ["radargram", "depth", "plan", "slice", "cut-along"].map($).filter(Boolean)) {
    const fingers = new Map(); // where each is, in pixels
    let dragged = false;
    canvas.onwheel = (event) => {
      event.preventDefault();
      if (event.deltaY) zoom(1.25 ** Math.sign(event.deltaY), pointedAt(canvas, event)[0]);
    };
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      fingers.set(event.pointerId, event.clientX);
      dragged = fingers.size > 1;
    };
    canvas.onpointermove = (event) => {
      const [before, now] = [fingers.get(event.pointerId), event.clientX];
      if (before === undefined || !(dragged ||= Math.abs(now - before) > CLICK_PX)) return;
      const at = (clientX) => pointedAt(canvas, { clientX })[0];
      const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
      fingers.set(event.pointerId, now);
      if (other === undefined) pan(at(before) - at(now));
      else zoom(Math.max(Math.abs(before - other), 20) / Math.max(Math.abs(now - other), 20), at(other));
    };
    canvas.onpointerup = (event) => {
      if (fingers.delete(event.pointerId) && !dragged) clicked(canvas, ...pointedAt(canvas, event));
    };
    canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
  }
  return goTo;
}
