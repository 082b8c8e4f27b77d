// The box's state in plain words, and the commands that change it.

import { byId, confirmFirst, counted, sentence, setText, update } from "./dom.js";
import { order } from "./link.js";

const STATES = {
  "waiting for drives": ["busy", "Waiting for the drives", "The platform homes as soon as they all answer."],
  homing: ["busy", "Homing", "Each axis finds its lower end, then rises to the origin. Keep clear."],
  ready: ["good", "Ready", "The platform holds its position, and follows any frames that arrive."],
  playing: ["moving", "Playing", "The platform is following frames from a host."],
  halted: ["warn", "Halted", "The controller is not running its motion loop."],
  unknown: [
    "good",
    "No fault, no stop",
    "An original box does not tell whether it is homing, ready or playing.",
  ],
};
const COMMANDS = {
  release: ["Release the stop?", "If a host is sending frames, the platform moves at once.", "Release"],
  home: [
    "Home the platform?",
    "Every axis goes to its lower end, then up to the origin. Keep clear.",
    "Home",
  ],
  clear_fault: [
    "Clear the fault?",
    "If its cause has gone, the platform may home or follow frames.",
    "Clear",
  ],
};

function describe({ status, motion, live, problem, serverLost }) {
  if (!status)
    return ["", problem || serverLost ? "Not connected" : "Connecting", "Nothing has been read yet."];
  if (!live) return ["", "Not connected", `The last known state was: ${status.state}.`];
  if (status.state === "fault") {
    return ["bad", "Fault", `${sentence(status.fault_text)} Remove the cause, then clear the fault.`];
  }
  if (status.stopped_by_input) {
    return ["warn", "Stopped by the wired stop", "The stop input is on. Release it at the platform."];
  }
  if (status.state === "stopped")
    return ["warn", "Stopped", "The platform ignores frames until it is released."];
  if (motion?.running && motion.kind === "jog")
    return ["warn", "Jog armed", "The sliders move the platform."];
  if (motion?.running && motion.phase === "checking")
    return ["busy", "Checking the ride", "The platform moves as soon as the check ends."];
  if (motion?.running) return ["moving", "Playing", "The platform is following the ride."];
  return STATES[status.state];
}

function notes(status) {
  const forgetsWiredStop = status.identity.product === "MBOX" && status.stopped_by_command;
  return [
    status.identity.product === "IMAX" &&
      "An original IMAX has no stop command: STOP only ends a ride from this page. Use its stop input.",
    status.warning && `Warning ${sentence(status.warning_text)}`,
    status.save_pending && "A save is waiting for the platform to stand still.",
    status.restart_needed && "A saved change takes effect at the next restart.",
    forgetsWiredStop && "After releasing an original MBOX, check that Fn090 still names your wired stop.",
  ];
}

export function show(view) {
  const { status, box, idle } = view;
  const [tone, title, text] = describe(view);
  update(byId("state"), { className: `card live-data ${tone}` });
  setText(byId("state-title"), title);
  setText(byId("state-text"), text);
  setText(byId("box-name"), box?.name ?? "");
  if (!status) return;
  const { product, version, axis_count } = status.identity;
  const axes = counted(axis_count, "axis", "axes");
  setText(byId("box-product"), `${box.simulated ? "Simulated " : ""}${product} ${version} · ${axes}`);
  setText(byId("state-notes"), notes(status).filter(Boolean).join(" "));
  const disabled = !idle || view.stop_pending;
  const faulted = status.state === "fault";
  const cannotHome = faulted || status.stopped_by_input || ["homing", "playing"].includes(status.state);
  update(byId("clear-fault"), { hidden: !faulted, disabled });
  update(byId("release"), { hidden: !status.stopped_by_command, disabled });
  update(byId("home"), { disabled: disabled || cannotHome });
}

for (const [command, question] of Object.entries(COMMANDS)) {
  byId(command.replace("_", "-")).onclick = async () => (await confirmFirst(...question)) && order(command);
}
