// A lamp for each input, and for each output a switch that lights when the box says that it is on.

import { byId, make, update } from "./dom.js";
import { order } from "./link.js";

const BANK = 12;

let inputs = [];
let outputs = [];

function layOut({ input_count, output_count }) {
  inputs = Array.from({ length: input_count }, (_, index) => {
    return Object.assign(make("span", "lamp", index + 1), { role: "img" });
  });
  outputs = Array.from({ length: output_count }, (_, index) => {
    const button = make("button", "lamp", (index % BANK) + 1);
    button.role = "switch";
    button.ariaLabel = `${index < BANK ? "Output" : "Extension output"} ${(index % BANK) + 1}`;
    button.onclick = () => order("switch", { number: index + 1, on: button.ariaChecked !== "true" });
    return button;
  });
  const rows = { In: inputs, Out: outputs.slice(0, BANK), Ext: outputs.slice(BANK) };
  const filled = Object.entries(rows).filter(([, lamps]) => lamps.length);
  byId("lamps").replaceChildren(
    ...filled.map(([name, row]) => make("div", "lamps", make("b", "", name), ...row)),
  );
}

export function show({ status, idle }) {
  if (!status) return;
  const { identity, din, dout, ext_dout, state } = status;
  if (inputs.length !== identity.input_count || outputs.length !== identity.output_count) layOut(identity);
  inputs.forEach((lamp, index) => {
    const on = (din >> index) & 1;
    update(lamp, {
      className: on ? "lamp on" : "lamp",
      ariaLabel: `Input ${index + 1} ${on ? "on" : "off"}`,
    });
  });
  outputs.forEach((button, index) => {
    const on = Boolean(((index < BANK ? dout : ext_dout) >> (index % BANK)) & 1);
    // Frames carry the outputs, and a fault holds them at their safe values.
    const disabled = !idle || ["playing", "fault"].includes(state);
    update(button, { className: on ? "lamp on" : "lamp", ariaChecked: String(on), disabled });
  });
}
