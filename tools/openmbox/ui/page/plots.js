// The last seconds of position and FIFO depth.

import { Chart, extent } from "./chart.js";
import { byId, counted, make, setText } from "./dom.js";

const WINDOW_S = 10;
const GAP_S = 0.6;
const FRAME_MS = 70; // a browser without a GPU must have time left for the stop button

let axes = [];
let history = [];
let hasFifo = true;
let nowS = 0;
let drawnAt = 0;
const hidden = new Set();
const positionChart = new Chart(byId("position-plot"), [38, 8, 14, 8], draw);
const fifoChart = new Chart(byId("fifo-plot"), [38, 8, 14, 22], draw);

export function build(described) {
  axes = described;
  hidden.clear();
  const buttons = axes.map((axis, index) => {
    const button = make("button", "", axis.letter);
    button.style.setProperty("--colour", axis.colour);
    button.title = `Show or hide axis ${axis.letter}`;
    button.ariaPressed = "true";
    button.onclick = () => {
      if (!hidden.delete(index)) hidden.add(index);
      button.ariaPressed = String(!hidden.has(index));
      draw();
    };
    return button;
  });
  byId("legend").replaceChildren(...buttons);
  setText(byId("plot-unit"), [...new Set(axes.map((axis) => axis.unit))].join(", "));
}

export function show({ samples, status, time_s }) {
  // Without samples the plot stands still, as a record of what led up to the loss.
  if (!samples?.length) return;
  nowS = time_s;
  history = [...history, ...samples].filter(
    ([time, positions]) => time > nowS - WINDOW_S && time <= nowS && positions.length === axes.length,
  );
  hasFifo = status.identity.product !== "IMAX";
  setText(byId("fifo-depth"), hasFifo ? counted(status.fifo_depth, "frame", "frames") : "not reported");
  if (!document.hidden && performance.now() - drawnAt > FRAME_MS) draw();
}

function draw() {
  if (!positionChart.width) return;
  drawnAt = performance.now();
  const times = [nowS - WINDOW_S, nowS];
  const traces = axes.flatMap(({ colour, pulsesPerUnit }, index) => {
    const trace = (which) =>
      history.map(([time, positions]) => [time, positions[index][which] / pulsesPerUnit]);
    return hidden.has(index) ? [] : [{ colour, commanded: trace(0), actual: trace(1) }];
  });
  positionChart.begin(
    times,
    extent(
      traces.flatMap((trace) => [trace.commanded, trace.actual]),
      10,
    ),
    5,
  );
  for (const { colour, commanded, actual } of traces) {
    positionChart.line(commanded, colour, { width: 1, dash: [3, 3], gap: GAP_S });
    positionChart.line(actual, colour, { gap: GAP_S });
  }
  const depths = hasFifo ? history.map(([time, , depth]) => [time, depth]) : [];
  fifoChart.begin(times, extent([depths], 4), 2);
  fifoChart.line(depths, "#aab6c8", { width: 1.5, gap: GAP_S });
  for (let ago = 0; ago <= WINDOW_S; ago += 2) fifoChart.labelTime(nowS - ago, ago ? `−${ago} s` : "now");
}
