// Canvases with axes. Power is drawn in cool shades, so that the tracks' colours stand out on it.

import { setText } from "./elements.js";

export const [UNTRACKED, MUTED, GRID, INTERFERER] = ["#e3e9f2", "#93a1b5", "#273244", "#ffffff"];
const SHADES = [[7, 11, 22], [17, 36, 74], [28, 74, 132], [62, 128, 186], [150, 198, 232]];
const MARGIN = { left: 62, right: 26, top: 20, bottom: 38 };
// A picture spans at least the first, so that noise stays dark, and at most the second.
const [MIN_SPAN_DB, MAX_SPAN_DB] = [8, 40];
// Steps that divide a circle.
export const ANGLE_FACTORS = [1, 3, 6, 9];
const LABEL_HEIGHT = 13;
// Where a label may go, nearest first: in rings about its place, or along a line.
const AROUND = [[0, 0], ...[1, 2, 3, 4, 5, 6, 8].flatMap((ring) => [0, 7, 1, 4, 5, 3, 6, 2].map((k) => [12 * ring * Math.cos((k * Math.PI) / 4), 12 * ring * Math.sin((k * Math.PI) / 4)]))];
export const SIDEWAYS = [...Array.from({ length: 25 }, (_, k) => [(k % 2 ? 5 : -5) * Math.ceil(k / 2), 0]), ...AROUND];

export const fixed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
export const unitOf = (sizeM) => (sizeM < 2000 ? [1, "m"] : [1000, "km"]);
export const decodePower = (text) => text && Uint8Array.from(atob(text), (each) => each.charCodeAt(0));
export const radians = (degrees) => (degrees * Math.PI) / 180;

// The divisor and prefix that bring a number between 1 and 1000.
export function metric(size) {
  const step = Math.max(-3, Math.min(5, Math.floor(Math.log10(Math.abs(size) || 1) / 3)));
  return [1000 ** step, ["n", "µ", "m", "", "k", "M", "G", "T", "P"][step + 3]];
}

export function withPrefix(value, unit) {
  const [divisor, prefix] = metric(Math.max(1, Math.abs(value)));
  return `${+(value / divisor).toPrecision(9)} ${prefix}${unit}`;
}

// Round values, as far apart as `count` of them would be, but never fewer than three.
export function ticks(from, to, count, factors = [1, 2, 3, 5]) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const decade = 10 ** Math.floor(Math.log10((high - low) / Math.max(3, count)));
  const steps = [0.1, 1, 10].flatMap((scale) => factors.map((factor) => scale * factor * decade));
  const within = (step) => Math.floor(high / step + 1e-9) - Math.ceil(low / step - 1e-9) + 1;
  const step = steps.findLast((each, k) => within(each) >= 3 && (steps[k - 1] ?? 0) < (high - low) / count);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: within(step) }, (_, k) => +((first + k) * step).toPrecision(10));
}

// A cleared canvas. `x` runs left to right and `y` top to bottom; each is [from, to, label], and may add how to
// write its ticks. `x` may then add the factors of their steps.
export class Plot {
  static size = (canvas) => [
    canvas.clientWidth - MARGIN.left - MARGIN.right,
    canvas.clientHeight - MARGIN.top - MARGIN.bottom,
  ];

  constructor(canvas, x, y) {
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    [this.width, this.height] = Plot.size(canvas);
    this.x = (value) => ((value - x[0]) / (x[1] - x[0])) * this.width;
    this.y = (value) => ((value - y[0]) / (y[1] - y[0])) * this.height;
    Object.assign(this, { canvas, labels: [], marks: [] });
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(MARGIN.left, MARGIN.top);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    if (x[2]) this.axes(x, y);
  }

  axes([left, right, across, format = String, factors], [top, bottom, up, formatUp = String]) {
    const pen = this.pen;
    pen.fillStyle = `rgb(${SHADES[0]})`;
    pen.fillRect(0, 0, this.width, this.height);
    for (const tick of ticks(left, right, this.width / 60, factors)) this.text(format(tick), this.x(tick), this.height + 12);
    for (const tick of ticks(top, bottom, this.height / 45)) this.text(formatUp(tick), -7, this.y(tick), MUTED, "right");
    this.text(across, this.width / 2, this.height + 30);
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.text(up, -this.height / 2, 9 - MARGIN.left);
    pen.restore();
  }

  // This, `label` and `arrow` take pixels; what follows them takes the axes' units.
  text(text, x, y, colour = MUTED, align = "center") {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(text, x, y);
  }

  // Text on a dark ground, at the first of `shifts` that is clear of other labels and, if it can be, of the marks.
  label(text, x, y, colour, shifts = AROUND) {
    const half = this.pen.measureText(text).width / 2 + 2;
    const boxes = shifts.map(([dx, dy]) => ({
      x: Math.max(half, Math.min(this.width + MARGIN.right - half, x + dx + (shifts === AROUND ? Math.sign(Math.round(dx)) * (half - 4) : 0))),
      y: Math.max(-10, Math.min(this.height - LABEL_HEIGHT / 2, y + dy)),
      half,
      tall: LABEL_HEIGHT / 2,
    }));
    const isClear = (box, others) => others.every((other) => Math.abs(other.x - box.x) >= half + other.half || Math.abs(other.y - box.y) >= box.tall + other.tall);
    const free = boxes.filter((box) => isClear(box, this.labels));
    const box = free.find((each) => isClear(each, this.marks)) ?? free[0];
    if (!box) return;
    this.labels.push(box);
    this.pen.fillStyle = `rgb(${SHADES[0]}, 0.75)`;
    this.pen.fillRect(box.x - half, box.y - box.tall, 2 * half, LABEL_HEIGHT);
    this.text(text, box.x, box.y, colour);
  }

  // It points this far clockwise from up the page. Returns a place just beyond its tip.
  arrow(x, y, degrees, length, colour) {
    const along = (reach, turnDeg = 0) => [x + reach * Math.sin(radians(degrees + turnDeg)), y - reach * Math.cos(radians(degrees + turnDeg))];
    this.pen.beginPath();
    for (const point of [[x, y], along(length), along(length - 7, 12), along(length), along(length - 7, -12)]) this.pen.lineTo(...point);
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 1.5 }).stroke();
    return along(length + 10);
  }

  // The sentences under the canvas.
  note(text) {
    setText(this.canvas.parentElement.querySelector(".note"), text);
  }

  // `levels` are bytes over the picture's floor, in rows from the top. The scale under the canvas says what they mean.
  // The picture fills the plot, unless `spans` give the [from, to] along x of each copy of it.
  shade(levels, columns, stepsPerDb, spans) {
    const topDb = Math.max(MIN_SPAN_DB, Math.ceil(levels.reduce((a, b) => Math.max(a, b), 0) / stepsPerDb / 4) * 4);
    const bottomDb = Math.max(0, topDb - MAX_SPAN_DB);
    const image = new ImageData(columns, levels.length / columns);
    levels.forEach((level, pixel) => {
      const place = Math.max(0, (level / stepsPerDb - bottomDb) / (topDb - bottomDb)) * 0.999 * (SHADES.length - 1);
      const [low, high] = SHADES.slice(Math.floor(place));
      for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = low[k] + (high[k] - low[k]) * (place % 1);
      image.data[4 * pixel + 3] = 255;
    });
    const sheet = new OffscreenCanvas(image.width, image.height);
    sheet.getContext("2d").putImageData(image, 0, 0);
    for (const [from, to] of spans?.map((span) => span.map(this.x)) ?? [[0, this.width]]) {
      this.clipped((pen) => {
        pen.transform(to - from, 0, 0, this.height, from, 0);
        pen.drawImage(sheet, 0, 0, 1, 1);
      });
    }
    const [low, high] = this.canvas.parentElement.querySelectorAll(".scale span");
    setText(low, bottomDb);
    setText(high, `${topDb} dB over the floor`);
  }

  clipped(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(0, 0, this.width, this.height);
    this.pen.clip();
    this.pen.beginPath();
    draw(this.pen);
    this.pen.restore();
  }

  pixels([x, y]) {
    return [this.x(x), this.y(y)];
  }

  line(points, colour, width = 2, dashes = []) {
    this.clipped((pen) => {
      for (const point of points) pen.lineTo(...this.pixels(point));
      Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
      pen.setLineDash(dashes);
      pen.stroke();
    });
  }

  dot(point, colour, radius = 2, filled = true) {
    const [x, y] = this.pixels(point);
    if (x >= 0 && x <= this.width && y >= 0 && y <= this.height) this.circle(x, y, colour, radius, filled);
  }

  circle(x, y, colour, radius, filled) {
    const pen = this.pen;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.2 });
    filled ? pen.fill() : pen.stroke();
    this.marks.push({ x, y, half: radius, tall: radius });
  }

  triangle(point, colour) {
    const [x, y] = this.pixels(point);
    this.pen.beginPath();
    for (const [dx, dy] of [[0, -6], [5, 4], [-5, 4]]) this.pen.lineTo(x + dx, y + dy);
    Object.assign(this.pen, { fillStyle: colour }).fill();
    this.marks.push({ x, y, half: 5, tall: 5 });
  }

  // Each track's place, hollow while it coasts, and then their labels. One that is off the plot shows at its edge.
  heads(tracks, place, name = (track) => track.id) {
    const spots = tracks.map((track) => this.pixels(place(track)).map((value, k) => Math.max(0, Math.min(k ? this.height : this.width, value))));
    tracks.forEach(({ colour, state }, k) => this.circle(...spots[k], colour, 4.5, state === "confirmed"));
    tracks.forEach((track, k) => this.label(name(track), ...spots[k], track.colour));
  }
}
