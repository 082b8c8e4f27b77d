// The parameter editor. A value is written only by its own Try or Save button.

import { byId, capital, confirmFirst, make, sentence, setText, toast, update } from "./dom.js";
import { ask } from "./link.js";

const WHOLE_NUMBER = /^(-?\d+|0x[\da-f]+|0b[01]+)$/i;
const INITIALS = /\b(can|dac\d?|fifo|ip|led|mac)\b/g;

const rows = new Map();
let live = false;

const range = ({ lowest, highest }) => `${lowest} to ${highest}`;
// A unit such as "0.1 s" is a factor, and would read as part of the value without its sign.
const unitText = (unit) => (/^\d/.test(unit) ? `× ${unit}` : unit);

function remark({ read_only, tried, needs_restart, volatile }) {
  if (read_only) return ["", "Read-only"];
  if (tried) return ["warn", "Tried, not saved"];
  if (needs_restart) return ["", "Takes effect at a restart"];
  return ["", volatile ? "Never saved" : ""];
}

class Row {
  constructor(parameter) {
    const { label, name, description, unit, read_only } = parameter;
    this.input = Object.assign(make("input"), {
      ariaLabel: `${label} value`,
      maxLength: 20,
      spellcheck: false,
    });
    this.input.oninput = () => this.render();
    this.note = make("small");
    [this.tryButton, this.saveButton] = ["Try", "Save"].map((verb) => {
      const button = Object.assign(make("button", "small", verb), { ariaLabel: `${verb} ${label}` });
      button.onclick = () => this.write(verb);
      return button;
    });
    const words = name.replace(/^pa_/, "").replaceAll("_", " ");
    const title = capital(words.replace(INITIALS, (word) => word.toUpperCase()));
    const limits = read_only ? [] : [range(parameter), make("small", "", `default ${parameter.default}`)];
    const controls = [this.input, make("span", "unit", unitText(unit)), this.tryButton, this.saveButton];
    this.root = make(
      "div",
      "parameter",
      make("code", "", label),
      make("div", "about", make("b", "", title), make("small", "", description)),
      make("div", "range", ...limits),
      make("div", "edit", ...controls, this.note),
    );
    this.words = `${label} ${name} ${title} ${description} ${unit}`.toLowerCase();
    this.take(parameter);
  }

  // What the user has typed survives a new reading.
  take(parameter) {
    if (!this.parameter || this.input.value === String(this.parameter.value))
      this.input.value = parameter.value;
    this.parameter = parameter;
    this.render();
  }

  render(outcome) {
    const { parameter, input } = this;
    const text = input.value.trim();
    const valid =
      WHOLE_NUMBER.test(text) && Number(text) >= parameter.lowest && Number(text) <= parameter.highest;
    const changed = text !== String(parameter.value);
    const blocked = !live || !valid || parameter.read_only;
    const refusal = changed && !valid ? ["bad", `Takes a whole number from ${range(parameter)}`] : null;
    const draft = changed ? ["", `Not written; the box has ${parameter.value}`] : null;
    const [className, textContent] = outcome ?? refusal ?? draft ?? remark(parameter);
    update(this.note, { className, textContent });
    update(input, { disabled: parameter.read_only, ariaInvalid: String(Boolean(refusal)) });
    update(this.tryButton, { disabled: blocked || !changed || parameter.needs_restart });
    // Another program may have left the present value unsaved, so it can always be saved.
    update(this.saveButton, { disabled: blocked || parameter.volatile });
    update(this.root, { className: changed || parameter.tried ? "parameter edited" : "parameter" });
  }

  async write(verb) {
    const { label, needs_restart } = this.parameter;
    const fields = { label, text: this.input.value.trim(), save: verb === "Save" };
    try {
      let answer = await ask("write_parameter", { ...fields, confirmed: false });
      if (answer.caution) {
        if (!(await confirmFirst(`${verb} ${label} = ${fields.text}?`, sentence(answer.caution), verb)))
          return;
        answer = await ask("write_parameter", { ...fields, confirmed: true });
      }
      this.input.value = answer.row.value;
      this.take(answer.row);
      // One value can have two numbers, as PA02 and Fn180. After a command the box may be away.
      if (!answer.row.volatile) await read();
      if (fields.save) this.render(["good", needs_restart ? "Saved; takes effect at a restart" : "Saved"]);
    } catch (error) {
      this.render(["bad", sentence(error.message)]);
    }
  }
}

function filter() {
  // The manual writes "Fn 012".
  const query = byId("search")
    .value.toLowerCase()
    .replace(/\b(fn|pa) (?=[\da-f]+\b)/g, "$1");
  const terms = query.split(/\s+/);
  let count = 0;
  for (const { root, words, parameter } of rows.values()) {
    const plain = parameter.value === parameter.default || parameter.read_only;
    root.hidden = !terms.every((term) => words.includes(term)) || (byId("only-changed").checked && plain);
    count += !root.hidden;
  }
  setText(byId("parameter-count"), `${count} of ${rows.size}`);
}

export async function read() {
  if (!live) return;
  try {
    const parameters = await ask("read_parameters");
    if (parameters.map(({ label }) => label).join() === [...rows.keys()].join()) {
      for (const parameter of parameters) rows.get(parameter.label).take(parameter);
    } else {
      rows.clear();
      for (const parameter of parameters) rows.set(parameter.label, new Row(parameter));
      byId("rows").replaceChildren(...[...rows.values()].map(({ root }) => root));
    }
    filter();
  } catch (error) {
    toast(error.message);
  }
}

export function show(view) {
  update(byId("reread"), { disabled: !view.live });
  if (live === view.live) return;
  live = view.live;
  for (const row of rows.values()) row.render();
  // The box may have restarted while it was away.
  if (!byId("parameters").hidden) read();
}

byId("search").oninput = byId("only-changed").onchange = filter;
byId("reread").onclick = read;
