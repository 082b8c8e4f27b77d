// Text reaches the page only through textContent, so it can never become markup.

export const byId = (id) => document.getElementById(id);

export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

// Assigns only what differs: most snapshots change little, and each assignment costs a layout.
export function update(element, properties) {
  for (const [name, value] of Object.entries(properties)) {
    if (element[name] !== value) element[name] = value;
  }
}

export const setText = (element, textContent) => update(element, { textContent });

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const sentence = (text) => capital(text).replace(/\.?$/, ".");

export const counted = (count, one, many) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

const TOAST_MS = 8000;
let toastTimer;

export function toast(text) {
  update(byId("toast"), { textContent: sentence(text), hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").click(), TOAST_MS);
}

byId("toast").onclick = () => update(byId("toast"), { hidden: true });

let answerDialog = null;

// Not a <dialog>: a modal one would make the stop button inert, and would take Escape for itself.
export function confirmFirst(title, text, verb) {
  cancelDialog();
  const opener = document.activeElement;
  const show = (shown) => {
    byId("veil").hidden = !shown;
    document.querySelector("main").inert = shown;
    (shown ? byId("dialog-no") : opener).focus();
  };
  setText(byId("dialog-title"), title);
  setText(byId("dialog-text"), text);
  setText(byId("dialog-yes"), verb);
  show(true);
  return new Promise((resolve) => {
    answerDialog = (answer) => {
      answerDialog = null;
      show(false);
      resolve(answer);
    };
  });
}

export const cancelDialog = () => answerDialog?.(false);

byId("dialog-no").onclick = cancelDialog;
// The second half of a double click on the button that opened the dialog is no answer.
byId("dialog-yes").onclick = (event) => event.detail < 2 && answerDialog?.(true);
