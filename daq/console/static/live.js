// The page of a run or replay. It asks for each update, so a slow browser only gets fewer of them.

import { enableOrders, startOrders } from "./orders.js";
import { $, say } from "./page.js";
import { describe, redraw, scene, start } from "./scene.js";
import { showAlarms, showFigures, showState, startStatus } from "./status.js";
import { unpack } from "./traces.js";

const SILENT_S = 3;
const CLEAN_ENDINGS = ["finished", "stopped", "interrupted"];
const MAX_NOTICES = 200;
const run = { about: null, traces: [], results: [], news: null, heard_ms: performance.now() };

function take(news) {
  const changed = news.health.state !== run.news?.health.state;
  Object.assign(run, { news, heard_ms: performance.now() });
  if (news.about) {
    Object.assign(run, { about: news.about, traces: [], results: [] });
    Object.assign(scene, { step_m: news.about.step_m, marks: [], gaps: [], route: [], gathers: null });
    describe(news.about);
    say("");
  }
  if (run.about && news.traces) {
    run.traces = extended(run.traces, news.traces.map(unpack));
    run.results = extended(run.results, news.results);
    news.events.forEach(takeEvent);
    scene.route = news.route ?? scene.route;
    if (news.gathers) scene.gathers = { ...news.gathers, traces: news.gathers.traces.map(unpack) };
    if (news.about || news.traces.length || news.results.length || news.events.length) scroll();
  }
  if (changed && news.health.state === "paused" && !$("message").textContent) {
    const levelled = news.health.air_shot || run.about?.replay;
    say(levelled ? "Ready. Press Start." : "Lift the antennas clear and press Air shot, or Start to go without.");
  }
  if (news.ending) say("The drive has ended. Look through it with underlane view.");
  showStatus();
}

/** Road that is driven again replaces what was there. */
function extended(scans, more) {
  const way = scene.rising ? 1 : -1;
  for (const scan of more) {
    while (scans.length && way * (scan.chainage_m - scans.at(-1).chainage_m) <= 0) scans.pop();
    scans.push(scan);
  }
  return scans.slice(-run.about.columns);
}

function takeEvent({ kind, text, chainage_m }) {
  const where = chainage_m == null ? "" : ` at ${chainage_m.toFixed(1)} m`;
  const heading = { mark: `Mark${where}`, gap: `Gap${where}`, warning: "Warning" }[kind];
  if (!text.startsWith("The bus is at") || kind !== "note") {
    say([heading, text].filter(Boolean).join(": "), kind === "gap" || kind === "warning");
  }
  if (chainage_m == null) return;
  if (kind === "mark") scene.marks = [...scene.marks, { chainage_m, note: text }].slice(-MAX_NOTICES);
  if (kind === "gap") scene.gaps = [...scene.gaps, { from_m: chainage_m, to_m: chainage_m }].slice(-MAX_NOTICES);
}

/** The picture fills from one side, then scrolls. */
function scroll() {
  const [length_m, way] = [Number($("span").value), scene.rising ? 1 : -1];
  const [first_m, last_m] = [run.traces[0]?.chainage_m ?? 0, run.traces.at(-1)?.chainage_m ?? 0];
  const front_m = way * Math.max(way * last_m, way * first_m + length_m);
  const [from_m, to_m] = (scene.span_m = [front_m - way * length_m, front_m].sort((a, b) => a - b));
  for (const name of ["traces", "results"]) {
    const shown = run[name].filter((s) => s.chainage_m >= from_m - scene.step_m && s.chainage_m <= to_m + scene.step_m);
    scene[name] = scene.rising ? shown : shown.reverse();
  }
  scene.remarks = scene.results.flatMap((result) => result.remarks);
  scene.result = run.results.at(-1) ?? null;
  scene.noLayers = scene.results.length ? "No layer found" : "Waiting for results";
  redraw();
}

function showStatus() {
  const { health, ending, silent_s = 0 } = run.news ?? {};
  const cutOff = !ending && performance.now() - run.heard_ms > 1e3 * SILENT_S;
  const silent = !ending && !["starting", "finishing"].includes(health?.state) && silent_s > SILENT_S;
  const state = ending ? "ended" : cutOff || silent ? "unknown" : (health?.state ?? "connecting");
  let alarms = health?.alarms ?? [];
  if (silent) alarms = ["the run has gone silent; these figures are old"];
  if (cutOff) alarms = ["no link to the vehicle's computer; these figures are old"];
  if (ending) alarms = CLEAN_ENDINGS.includes(ending.ended) ? [] : [`the run ended early: ${ending.ended}`];
  document.body.classList.toggle("stale", cutOff || silent);
  showState(state);
  showAlarms(alarms);
  if (health) showFigures(health);
  enableOrders(state, run.about?.replay ?? false);
}

function connect() {
  const socket = new WebSocket(`ws://${location.host}/feed`);
  let patience;
  const again = () => {
    clearTimeout(patience);
    socket.onclose = socket.onmessage = null;
    socket.close();
    setTimeout(connect, 1000);
  };
  const ask = () => {
    socket.send(JSON.stringify({ place: Number($("place").value) }));
    clearTimeout(patience);
    patience = setTimeout(again, 5e3 * SILENT_S); // a radio link can die without closing
  };
  socket.onopen = ask;
  socket.onclose = again;
  socket.onmessage = ({ data }) => {
    take(JSON.parse(data));
    ask();
  };
}

scene.noScans = "Waiting for scans";
scene.noLayers = "Waiting for results";
start("live");
startStatus();
startOrders();
$("span").oninput = scroll;
$("place").oninput = redraw;
setInterval(showStatus, 500);
connect();
