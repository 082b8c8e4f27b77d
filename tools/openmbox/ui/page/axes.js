// How each axis is named, coloured and measured.

const LETTERS = "XYZUVWABCDEF";
const COLOURS = [
  "#5aa9ff",
  "#ffb454",
  "#5fd49b",
  "#f783b0",
  "#b197fc",
  "#4fd6e0",
  "#e3dc6b",
  "#ff8f73",
  "#a3d977",
  "#d9a6f2",
  "#9db4d6",
  "#d4b48c",
];

export const colourOf = (index) => COLOURS[index];

export function describeAxes(limits) {
  return limits.axes.map(({ lowest, highest }, index) => {
    const rotary = lowest === null;
    const pulsesPerUnit = rotary ? 1000 : limits.pulses_per_mm;
    return {
      letter: LETTERS[index],
      colour: colourOf(index),
      unit: rotary ? "kpulse" : "mm",
      rotary,
      lowest,
      highest,
      pulsesPerUnit,
    };
  });
}

// Adding 0 turns -0 into 0.
export const format = (axis, pulses) => (Math.round((10 * pulses) / axis.pulsesPerUnit) / 10 + 0).toFixed(1);
