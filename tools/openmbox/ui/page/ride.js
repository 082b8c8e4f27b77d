// Loads a ride, shows its outline, and plays it.

import { colourOf } from "./axes.js";
import { Chart, extent } from "./chart.js";
import { byId, capital, counted, sentence, setText, update } from "./dom.js";
import { ask, order, post, tell } from "./link.js";

const LARGEST_MB = 100; // the server refuses more; this only saves the wait

let ride = null;
let loading = "";
let refusal = "";
const chart = new Chart(byId("ride-outline"), [0, 6, 0, 6], drawOutline);

function clock(seconds) {
  const text = new Date(Math.floor(seconds) * 1000).toISOString().slice(11, 19);
  return text.replace(/^(00:)?0?/, "");
}

function drawOutline() {
  if (!chart.width) return;
  if (!ride) return chart.begin([0, 1], [0, 1]);
  const lines = ride.axes.map((_, column) =>
    ride.outline.flatMap(([time, ...extremes]) => extremes.map((values) => [time, values[column]])),
  );
  chart.begin([0, ride.duration_s || 1], extent(lines, 1));
  lines.forEach((points, column) => chart.line(points, colourOf(ride.axes[column] - 1), { width: 1 }));
}

function take(loaded) {
  ride = loaded;
  const name = ride?.name ?? "No ride loaded";
  const facts = ride && [counted(ride.axes.length, "axis", "axes"), counted(ride.frames, "frame", "frames")];
  if (ride?.uses_outputs) facts.push("effects");
  byId("ride-hint").hidden = Boolean(ride);
  update(byId("ride-name"), { textContent: name, title: name });
  setText(byId("ride-facts"), facts?.join(" · ") ?? "");
  drawOutline();
}

function describe(playback) {
  if (loading) return ["note", `Checking ${loading}…`];
  if (refusal) return ["note bad", refusal];
  if (!playback || playback.running) return ["note", ""];
  return playback.failed ? ["note bad", sentence(playback.ending)] : ["note", `Ended: ${playback.ending}.`];
}

export function show({ ride: loaded, motion, idle, status, serverLost }) {
  if (loaded !== undefined) take(loaded);
  // Rides and motions are numbered from one counter: a lower number belongs to an earlier ride.
  const playback = motion?.kind === "ride" && motion.number > ride?.number ? motion : null;
  const playing = Boolean(playback?.running);
  const cannotLoad = Boolean(serverLost || loading || motion?.running);
  for (const id of ["load-sample", "choose-file", "file-options"]) update(byId(id), { disabled: cannotLoad });
  const canPlay = ride && idle && !loading && ["ready", "unknown"].includes(status.state);
  update(byId("play"), { disabled: !canPlay });
  update(byId("end-ride"), { disabled: !playing });
  const [className, textContent] = describe(playback);
  update(byId("ride-note"), { className, textContent });
  if (!ride) return setText(byId("ride-clock"), "");
  const phase = playing ? playback.phase : "";
  const elapsed = { playing: playback?.elapsed_s, "leading out": ride.duration_s }[phase] ?? 0;
  const plain = phase === "" || phase === "playing";
  setText(byId("ride-clock"), plain ? `${clock(elapsed)} / ${clock(ride.duration_s)}` : `${capital(phase)}…`);
  if (phase !== "stopping") byId("playhead").style.width = `${(100 * elapsed) / (ride.duration_s || 1)}%`;
  update(byId("playhead"), { hidden: !playing });
}

async function load(name, work) {
  [loading, refusal] = [name, ""];
  try {
    await work();
  } catch (error) {
    refusal = `Not loaded: ${error.message}`;
  }
  loading = "";
}

async function upload(file) {
  if (file.size > LARGEST_MB * 1e6) throw new Error(`a ride file can be ${LARGEST_MB} MB at most`);
  const options = [...byId("file-options").elements].map(({ name, value }) => [name, value]);
  await post(`/ride?${new URLSearchParams([["name", file.name], ...options])}`, { body: file });
}

byId("load-sample").onclick = () => load("the sample", () => ask("load_sample"));
byId("choose-file").onclick = () => byId("file").click();
byId("file").onchange = async ({ target }) => {
  const [file] = target.files;
  if (file) await load(file.name, () => upload(file));
  target.value = ""; // so that the same file can be chosen again once it is mended
};
byId("play").onclick = () => {
  refusal = "";
  order("play", { ride: ride.number });
};
byId("end-ride").onclick = () => tell("end");
