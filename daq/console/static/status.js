// A live run's state, figures and alarms.

import { $, element, isPressed, rememberedSwitch, setText } from "./page.js";

const FIXES = ["None", "GNSS", "DGNSS", "PPS", "RTK", "Float", "Estimate", "Manual", "Simulated"]; // of GGA
const [BEEP_EVERY_MS, BLINK_MS] = [3000, 600];
let [audio, beeped_ms, raised] = [null, -Infinity, "[]"];

function figure(id, value, unit = "", bad = false) {
  if ($(id).textContent !== value + unit) $(id).replaceChildren(value, element("small", unit));
  $(id).classList.toggle("bad", bad);
}

export function showState(state) {
  setText($("state"), state[0].toUpperCase() + state.slice(1));
  $("state").className = state;
}

export function showFigures(health) {
  const alarmed = (words) => health.alarms.some((alarm) => alarm.includes(words));
  const known = (value, decimals) => value?.toFixed(decimals) ?? "–";
  const satellites = health.fix_quality ? `${health.satellites} sats` : "";
  figure("speed", known(health.speed_kmh, 0), "km/h", health.too_fast);
  figure("chainage", known(health.chainage_m, 1), "m");
  figure("fix", FIXES[health.fix_quality] ?? "GNSS", satellites, alarmed("GNSS"));
  figure("disk", known(health.disk_left_km, health.disk_left_km < 10 ? 1 : 0), "km", alarmed("disk"));
  figure("backlog", known(health.backlog_m, 0), "m", alarmed("behind"));
  figure("lost", `${health.scans_lost}`, "", health.scans_lost > 0);
}

export function showAlarms(alarms) {
  if (JSON.stringify(alarms) !== raised) {
    raised = JSON.stringify(alarms);
    $("alarms").replaceChildren(...alarms.map((alarm) => element("div", alarm)));
    $("alarms").hidden = !alarms.length;
    document.body.classList.toggle("alarmed", alarms.length > 0);
  }
  if (alarms.length && audio && isPressed($("sound")) && performance.now() > beeped_ms + BEEP_EVERY_MS) {
    beeped_ms = performance.now();
    const tone = new OscillatorNode(audio, { frequency: 880 });
    tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
    tone.onended = () => audio.suspend();
    audio.resume();
    tone.start();
    tone.stop(audio.currentTime + 0.3);
  }
}

export function startStatus() {
  rememberedSwitch("sound", true, () => {});
  // Not a CSS animation, which would keep the browser busy just when the computer is short of time.
  setInterval(() => raised !== "[]" && document.body.classList.toggle("blink"), BLINK_MS);
  // A browser lets a page sound, or keep the screen on, only once it has been touched.
  addEventListener("click", () => {
    if (!audio) (audio = new AudioContext()).suspend(); // running, it is busy even when silent
    navigator.wakeLock?.request().catch(() => {});
  });
}
