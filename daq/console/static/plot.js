// A canvas with two axes.

import { theme } from "./theme.js";

/** The round step that gives at most about `count` ticks. */
export function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= (0.999 * span) / count);
}

function ticks([from, to], count) {
  const step = roundStep(to - from, Math.max(count, 1));
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  const first = Math.ceil(from / step);
  const length = Math.floor(to / step) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * step).map((at) => [at, at.toFixed(decimals)]);
}

/** The value on each axis under a pointer. */
export function pointedAt(canvas, event) {
  const { left, top, width, height, xs, ys } = JSON.parse(canvas.dataset.frame);
  const box = canvas.getBoundingClientRect();
  return [
    xs[0] + ((event.clientX - box.left - left) / width) * (xs[1] - xs[0]),
    ys[0] + ((event.clientY - box.top - top) / height) * (ys[1] - ys[0]),
  ];
}

export class Plot {
  /** Clears the canvas. `xs` run from left to right and `ys` from top to bottom. */
  constructor(canvas, xs = [0, 1], ys = [0, 1], { left = 44, right = 4, top = 7, bottom = 4 } = {}) {
    const [across, down] = [canvas.clientWidth, canvas.clientHeight];
    const pixels = [across, down].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
    const [width, height] = [Math.max(across - left - right, 1), Math.max(down - top - bottom, 1)];
    Object.assign(this, { left, top, width, height, xs, ys, right: left + width, bottom: top + height });
    canvas.dataset.frame = JSON.stringify(this);
    this.pen = canvas.getContext("2d");
    this.pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.pen.clearRect(0, 0, across, down);
    this.pen.lineJoin = "round";
  }

  x = (value) => this.left + ((value - this.xs[0]) / (this.xs[1] - this.xs[0])) * this.width;
  y = (value) => this.top + ((value - this.ys[0]) / (this.ys[1] - this.ys[0])) * this.height;

  /** Draw without going beyond the axes. */
  inside(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.width, this.height);
    this.pen.clip();
    draw();
    this.pen.restore();
  }

  text(words, x, y, { colour = theme.quiet, align = "center", size = 13, weight = 400, most, halo } = {}) {
    const font = `${weight} ${size}px system-ui, sans-serif`;
    Object.assign(this.pen, { fillStyle: colour, textAlign: align, textBaseline: "middle", font });
    if (halo) {
      Object.assign(this.pen, { strokeStyle: halo, lineWidth: 4 }).setLineDash([]);
      this.pen.strokeText(words, x, y, most);
    }
    this.pen.fillText(words, x, y, most);
  }

  /** Why there is nothing to see. */
  excuse(words) {
    this.text(words, this.left + this.width / 2, this.top + this.height / 2, { size: 15, most: this.width });
  }

  box(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  path(points) {
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
  }

  line(points, colour, width = 2, dash = []) {
    this.path(points.length === 1 ? [-1, 1].map((dx) => [points[0][0] + dx, points[0][1]]) : points);
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width });
    this.pen.setLineDash(dash);
    this.pen.stroke();
  }

  area(points, colour) {
    this.path(points);
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  dot(x, y, radius, colour) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  frame() {
    const [left, right, top, bottom] = [this.left - 0.5, this.right + 0.5, this.top - 0.5, this.bottom + 0.5];
    this.line([[left, top], [right, top], [right, bottom], [left, bottom], [left, top]], theme.line, 1);
  }

  yAxis() {
    for (const [at, label] of ticks(this.ys, this.height / 24)) {
      if (this.y(at) < this.bottom - 3) this.text(label, this.left - 7, this.y(at), { align: "right" });
    }
    this.frame();
  }

  xAxis(unit) {
    for (const [at, label] of ticks(this.xs, this.width / 90)) {
      const x = this.x(at);
      this.line([[x, this.bottom], [x, this.bottom + 4]], theme.quiet, 1);
      if (x < this.right - 28) this.text(`${label} ${unit}`, x, this.bottom + 13);
    }
  }
}
