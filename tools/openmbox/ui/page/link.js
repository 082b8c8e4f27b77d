// The connection to `openmbox ui`. It reconnects by itself, and never repeats a command.

import { toast } from "./dom.js";

const RECONNECT_MS = 1000;

let socket = null;
let lastId = 0;
const waiting = new Map();

export function connect(onSnapshot, onClose) {
  socket = new WebSocket(`ws://${location.host}/live`);
  socket.onmessage = (event) => {
    const message = JSON.parse(event.data);
    if (message.snapshot) {
      onSnapshot(message.snapshot);
      // Only a page that is showing the truth counts as watching.
      tell("seen");
    } else {
      settle(message.reply, message);
    }
  };
  socket.onclose = (event) => {
    for (const id of waiting.keys())
      settle(id, { error: "the dashboard server went away before it answered" });
    onClose(event.reason);
    setTimeout(() => connect(onSnapshot, onClose), RECONNECT_MS);
  };
}

function settle(id, { error, result }) {
  const promise = waiting.get(id);
  waiting.delete(id);
  if (error) promise?.reject(new Error(error));
  else promise?.resolve(result);
}

// Sends a command that has no answer. False if there is no connection.
export function tell(command, fields = {}) {
  const isOpen = socket?.readyState === WebSocket.OPEN;
  if (isOpen) socket.send(JSON.stringify({ do: command, ...fields }));
  return isOpen;
}

export function ask(command, fields = {}) {
  return new Promise((resolve, reject) => {
    if (tell(command, { ...fields, id: ++lastId })) waiting.set(lastId, { resolve, reject });
    else reject(new Error("there is no connection to the dashboard server"));
  });
}

export const order = (command, fields) => ask(command, fields).catch((error) => toast(error.message));

export class Unreachable extends Error {}

export async function post(path, options) {
  const response = await fetch(path, { method: "POST", ...options }).catch(() => {
    throw new Unreachable("the dashboard server cannot be reached");
  });
  if (!response.ok) throw new Error(await response.text());
}
