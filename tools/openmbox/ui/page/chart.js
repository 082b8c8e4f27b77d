// A line chart on a canvas that fills its parent.

const GRID = "#262f3d";
const LABEL = "#8d9aad";

// A step of 1, 2 or 5 times a power of ten that cuts `span` into at most `count` parts.
function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => span / step <= count);
}

export class Chart {
  // `margins` are left, top, right and bottom, in CSS pixels.
  constructor(canvas, margins, redraw) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.margins = margins;
    this.width = this.height = 0;
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      canvas.width = Math.round(this.width * devicePixelRatio);
      canvas.height = Math.round(this.height * devicePixelRatio);
      redraw();
    }).observe(canvas.parentElement);
  }

  // Clears the chart and sets its ranges. With `rows`, the value range grows to round grid lines.
  begin([start, end], [lowest, highest], rows = 0) {
    const { pen, width, height, canvas } = this;
    const [left, top, right, bottom] = this.margins;
    const step = rows && roundStep(highest - lowest, rows);
    // A hair beyond a grid line is not worth another row.
    const [first, last] = rows ? [Math.floor(lowest / step + 0.05), Math.ceil(highest / step - 0.05)] : [];
    if (rows) [lowest, highest] = [first * step, last * step];
    this.x = (time) => left + ((time - start) / (end - start)) * (width - left - right);
    this.y = (value) => top + ((highest - value) / (highest - lowest)) * (height - top - bottom);
    pen.setTransform(canvas.width / width, 0, 0, canvas.height / height, 0, 0);
    pen.clearRect(0, 0, width, height);
    Object.assign(pen, {
      font: "11px Inter, system-ui, sans-serif",
      textBaseline: "middle",
      textAlign: "right",
    });
    for (let row = first; row <= last; row++) {
      const y = Math.round(this.y(row * step));
      pen.fillStyle = GRID;
      pen.fillRect(left, y, width - left - right, 1);
      pen.fillStyle = LABEL;
      pen.fillText(Number((row * step).toPrecision(6)), left - 8, y);
    }
  }

  labelTime(time, text) {
    Object.assign(this.pen, { fillStyle: LABEL, textAlign: "center" });
    this.pen.fillText(text, this.x(time), this.height - 7);
  }

  // `points` are [time, value]. The line breaks where two are more than `gap` apart in time.
  line(points, colour, { width = 1.75, dash = [], gap = Infinity } = {}) {
    const { pen } = this;
    let previous = -Infinity;
    pen.beginPath();
    for (const [time, value] of points) {
      pen[time - previous > gap ? "moveTo" : "lineTo"](this.x(time), this.y(value));
      previous = time;
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dash);
    pen.stroke();
  }
}

export function extent(lines, leastSpan) {
  let [lowest, highest] = [0, leastSpan];
  for (const points of lines) {
    for (const [, value] of points) [lowest, highest] = [Math.min(lowest, value), Math.max(highest, value)];
  }
  return [lowest, highest];
}
