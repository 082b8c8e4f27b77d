// Joins the panels to the stream of snapshots, and owns the stop button and the alarm bar.

import { describeAxes } from "./axes.js";
import * as cylinders from "./cylinders.js";
import { byId, cancelDialog, sentence, setText, update } from "./dom.js";
import * as io from "./io.js";
import * as jog from "./jog.js";
import { connect, post, tell, Unreachable } from "./link.js";
import * as parameters from "./parameters.js";
import * as plots from "./plots.js";
import * as ride from "./ride.js";
import * as state from "./state.js";

const PANELS = [state, cylinders, plots, ride, jog, io, parameters];
const SILENCE_MS = 1500;
const WIRED_STOP = "Use the platform's own stop switch.";

let snapshot = {};
let axes = [];
let heardAt = performance.now();
let freshAt = null;
let serverLost = false;
let closeReason = "";
let stopFailure = "";
let stopReachedServer = false;

function alarm() {
  if (stopFailure || snapshot.stop_problem) {
    return ["The stop is NOT confirmed", `${WIRED_STOP} ${sentence(snapshot.stop_problem || stopFailure)}`];
  }
  const age = freshAt === null ? "" : `Values are ${Math.round((performance.now() - freshAt) / 1000)} s old.`;
  if (serverLost) {
    const advice = closeReason ? sentence(closeReason) : `STOP may not reach the box. ${WIRED_STOP}`;
    return ["No connection to the dashboard server", `${advice} ${age}`];
  }
  if (!snapshot.fresh && (snapshot.problem || freshAt !== null)) {
    return ["No connection to the box", `${sentence(snapshot.problem || "it does not answer")} ${age}`];
  }
  return ["", ""];
}

function render() {
  const live = Boolean(snapshot.fresh) && !serverLost;
  const motion = serverLost ? null : snapshot.motion;
  const view = { ...snapshot, axes, live, motion, serverLost, idle: live && !motion?.running };
  if (live) freshAt = performance.now();
  else cancelDialog();
  const [title, text] = alarm();
  update(byId("alarm"), { hidden: !title });
  setText(byId("alarm-title"), title);
  setText(byId("alarm-text"), text);
  update(document.body, { className: live ? "" : "stale" });
  for (const panel of PANELS) panel.show(view);
  update(document, { title: `${title || byId("state-title").textContent} · openmbox` });
  snapshot.samples = [];
}

function onSnapshot(news) {
  snapshot = news;
  heardAt = performance.now();
  serverLost = false;
  closeReason = "";
  // Once the server has the stop, the snapshots say how it stands.
  if (stopReachedServer || (news.fresh && news.status.stopped_by_command)) stopFailure = "";
  const described = news.limits ? describeAxes(news.limits) : axes;
  if (JSON.stringify(described) !== JSON.stringify(axes)) {
    axes = described;
    for (const panel of PANELS) panel.build?.(axes);
  }
  render();
}

function loseServer(reason) {
  serverLost = true;
  closeReason = reason;
  render();
}

async function stop() {
  tell("stop");
  const confirmed = post("/stop", { keepalive: true });
  cancelDialog();
  try {
    await confirmed;
    stopFailure = "";
  } catch (error) {
    stopFailure = error.message;
    stopReachedServer = !(error instanceof Unreachable);
  }
  render();
}

// On the press, not the release; a click without a press comes from the keyboard or a screen reader.
byId("stop").onpointerdown = stop;
byId("stop").onclick = (event) => event.detail === 0 && stop();
addEventListener("keydown", (event) => event.key === "Escape" && !event.repeat && stop(), { capture: true });

for (const shown of ["live", "parameters"]) {
  byId(`show-${shown}`).onclick = () => {
    for (const name of ["live", "parameters"]) {
      byId(name).hidden = name !== shown;
      byId(`show-${name}`).setAttribute("aria-pressed", name === shown);
    }
    if (shown === "parameters") {
      jog.disarm();
      parameters.read();
    }
  };
}

// A dropped file would replace the page, and its stop button with it.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());

setInterval(() => performance.now() - heardAt > SILENCE_MS && loseServer(closeReason), 250);
connect(onSnapshot, loseServer);
