// A side view of each cylinder. The box knows nothing of how they are mounted, so neither does this.

import { format } from "./axes.js";
import { byId, make, setText, update } from "./dom.js";

const SPAN_STEP_MM = 50;
const DIAL_PULSES = 100000;

let pictures = [];
let blindSpan = 0; // in pulses: where the box has no stroke, the picture grows to fit what it has seen

export function build(axes) {
  blindSpan = 0;
  pictures = axes.map((axis) => {
    const parts = {
      rod: make("i", axis.rotary ? "dial" : "rod"),
      pointer: make("i", "pointer"),
      value: make("b"),
      load: make("span", "load"),
    };
    const barrel = make("span", "barrel", axis.letter);
    const drawing = make("div", "drawing", parts.rod, barrel, ...(axis.rotary ? [] : [parts.pointer]));
    const reading = make("span", "reading", parts.value, make("small", "", ` ${axis.unit}`));
    const root = make("div", "cylinder", drawing, reading, parts.load);
    root.style.setProperty("--colour", axis.colour);
    return { root, ...parts };
  });
  byId("cylinders").replaceChildren(...pictures.map(({ root }) => root));
}

// How far the rod is drawn into its barrel. Below the origin, which homing visits, it goes no further.
function retraction(axis, pulses) {
  const step = SPAN_STEP_MM * axis.pulsesPerUnit;
  blindSpan = Math.max(blindSpan, step, Math.ceil(pulses / step) * step);
  const share = Math.min(Math.max(pulses / (axis.highest ?? blindSpan), 0), 1);
  return `translateY(calc(var(--travel) * ${(1 - share).toFixed(3)}))`;
}

export function show({ axes, samples, status }) {
  const positions = samples?.at(-1)?.[1];
  if (positions?.length !== axes.length) return;
  for (const key of document.querySelectorAll(".key")) update(key, { hidden: !status.has_setpoints });
  axes.forEach((axis, index) => {
    const { root, rod, pointer, value, load } = pictures[index];
    const [commanded, actual] = positions[index];
    const { drive_fault = 0, load_percent = 0 } = status.axes[index] ?? {};
    if (axis.rotary) {
      rod.style.transform = `rotate(${actual / DIAL_PULSES}turn)`;
    } else {
      rod.style.transform = retraction(axis, actual);
      pointer.style.transform = retraction(axis, commanded);
    }
    update(pointer, { hidden: !status.has_setpoints });
    setText(value, format(axis, actual));
    setText(load, drive_fault ? `alarm ${drive_fault}` : `${Math.round(load_percent)} % load`);
    update(root, { className: drive_fault ? "cylinder bad" : "cylinder" });
  });
}
