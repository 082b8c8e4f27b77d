// The jog sliders. The server decides whether they are armed; until then they only show the position.

import { format } from "./axes.js";
import { byId, make, setText, update } from "./dom.js";
import { order, tell } from "./link.js";

const KEY_STEP = 0.5; // in the axis's unit
const SHOWN_SPAN = 50;

let sliders = [];
let together = null;
let armed = null; // the number of the jog that this page holds
let targets = [];
let ranges = [];

function makeSlider(axis, name, onMove) {
  const input = Object.assign(make("input"), { type: "range", step: "any", disabled: true, ariaLabel: name });
  const value = make("output");
  const root = make("label", "slider", make("b", "", axis.letter), input, value);
  root.style.setProperty("--colour", axis.colour);
  input.oninput = () => onMove(Number(input.value));
  input.onkeydown = (event) => {
    const direction = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 }[event.key];
    // Home and End would send an axis over its whole travel.
    if (direction || ["Home", "End", "PageUp", "PageDown"].includes(event.key)) event.preventDefault();
    if (direction) onMove(Number(input.value) + direction * KEY_STEP * axis.pulsesPerUnit);
  };
  const place = (pulses, lowest, highest) => {
    update(input, { min: String(lowest), max: String(highest), value: String(pulses) });
    setText(value, `${format(axis, pulses)} ${axis.unit}`);
  };
  return { root, input, place, axis };
}

export function build(axes) {
  disarm();
  sliders = axes.map((axis, index) =>
    makeSlider(axis, `Jog ${axis.letter}`, (pulses) => move([index], pulses - targets[index])),
  );
  const all = { ...(axes.find((axis) => !axis.rotary) ?? axes[0]), letter: "All", colour: "#c9d3e0" };
  together = makeSlider(all, "Jog all", (pulses) => move(lifting(), pulses - mean(lifting().map(targetOf))));
  byId("sliders").replaceChildren(together.root, ...sliders.map(({ root }) => root));
}

const mean = (values) => Math.round(values.reduce((sum, value) => sum + value, 0) / (values.length || 1));
const targetOf = (index) => targets[index];
const lifting = () => [...targets.keys()].filter((index) => !sliders[index].axis.rotary);

// All the axes move by the same distance, so that the platform keeps its attitude.
function move(indices, distance) {
  if (armed === null) return;
  const down = Math.max(...indices.map((index) => ranges[index].lowest - targets[index]));
  const up = Math.min(...indices.map((index) => ranges[index].highest - targets[index]));
  for (const index of indices) targets[index] += Math.min(Math.max(Math.round(distance), down), up);
  tell("aim", { targets });
  place();
}

function place() {
  targets.forEach((pulses, index) =>
    sliders[index].place(pulses, ranges[index].lowest, ranges[index].highest),
  );
  const [lowest, highest] = ["lowest", "highest"].map((end) =>
    mean(lifting().map((index) => ranges[index][end])),
  );
  together.place(mean(lifting().map(targetOf)), lowest, highest);
}

export function disarm() {
  if (armed !== null) tell("end");
}

function describe(jog, axes, status) {
  if (!status.has_setpoints) return "This box does not tell its setpoints, so it cannot be jogged.";
  if (jog?.running && jog.ending) return "Braking…";
  if (jog?.running)
    return jog.mine ? `Disarms after ${jog.idle_left_s} s without use.` : "Armed on another page.";
  if (jog) return `Disarmed: ${jog.ending}.`;
  const blind = axes.some((axis) => !axis.rotary && axis.highest === null);
  return blind
    ? "No stroke is set, so each arming allows 20 mm upwards."
    : "Arm the sliders to move at up to 20 mm/s.";
}

export function show({ axes, motion, live, idle, status }) {
  if (!status || status.axes.length !== axes.length) return;
  const jog = motion?.kind === "jog" ? motion : null;
  const holding = live && jog?.running && jog.mine && !jog.ending;
  if (holding && armed !== jog.number) {
    ranges = jog.sliders;
    targets = ranges.map(({ start }) => start);
    place();
  } else if (!holding) {
    if (!live) disarm();
    ranges = axes.map((axis) => ({ lowest: 0, highest: axis.highest ?? SHOWN_SPAN * axis.pulsesPerUnit }));
    targets = status.axes.map(({ command }) => command);
    place();
  }
  armed = holding ? jog.number : null;
  sliders.forEach(({ input }, index) => update(input, { disabled: !holding || index >= targets.length }));
  // A frame may carry fewer axes than the box has, and "All" must not leave a cylinder behind.
  const reachesAll = lifting().length > 0 && axes.slice(targets.length).every((axis) => axis.rotary);
  update(together.input, { disabled: !holding || !reachesAll });
  const canArm = idle && status.has_setpoints && ["ready", "unknown"].includes(status.state);
  update(byId("arm"), { textContent: holding ? "Disarm" : "Arm", disabled: !holding && !canArm });
  update(byId("jog"), { className: `card live-data${holding ? " armed" : ""}` });
  setText(byId("jog-note"), describe(jog, axes, status));
}

byId("arm").onclick = () => (armed === null ? order("arm") : disarm());
document.addEventListener("visibilitychange", disarm);
