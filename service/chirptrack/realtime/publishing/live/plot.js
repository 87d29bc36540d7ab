// Canvases with axes. Power is drawn in cool shades, so that the tracks' colours stand out on it.

const TRACK_COLOURS = ["#ffb347", "#ff7eb6", "#8ff07a", "#fff275", "#ff6b5e", "#d5a6ff", "#5ff2d6", "#f5d0b0"];
export const [UNTRACKED, MUTED, GRID, INTERFERER] = ["#e3e9f2", "#93a1b5", "#273244", "#ffffff"];
const SHADES = [[7, 11, 22], [17, 36, 74], [28, 74, 132], [62, 128, 186], [150, 198, 232]];
const MARGIN = { left: 62, right: 26, top: 20, bottom: 38 };
// A picture spans at least the first, so that noise stays dark, and at most the second.
const [MIN_SPAN_DB, MAX_SPAN_DB] = [8, 40];
// Steps that divide a circle.
export const ANGLE_FACTORS = [1, 3, 6, 9];
const LABEL_HEIGHT = 13;

export const trackColour = (id) => TRACK_COLOURS[(id - 1) % TRACK_COLOURS.length];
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

// The id of the track that has each source, by the source's index.
export const ownersOf = (tracks) =>
  new Map(tracks.flatMap((track) => (track.sources ?? [track.source]).map((index) => [index, track.id])));

// The path of each track over the rows, oldest first, by its id. `place` gives a point, or null.
export function trails(rows, place) {
  const paths = new Map();
  for (const track of rows.flatMap((row) => row.tracks)) {
    const point = track.state === "confirmed" && place(track);
    if (point) paths.set(track.id, [...(paths.get(track.id) ?? []), point]);
  }
  return paths;
}

// A cleared canvas. `x` runs left to right and `y` top to bottom; each is [from, to, label], and `x` may add
// how to write its ticks and the factors of their steps.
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
    Object.assign(this, { canvas, labels: [] });
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(MARGIN.left, MARGIN.top);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    if (x[2]) this.axes(x, y);
  }

  axes([left, right, across, format = String, factors], [top, bottom, up]) {
    const pen = this.pen;
    pen.fillStyle = `rgb(${SHADES[0]})`;
    pen.fillRect(0, 0, this.width, this.height);
    for (const tick of ticks(left, right, this.width / 60, factors)) this.text(format(tick), this.x(tick), this.height + 12);
    for (const tick of ticks(top, bottom, this.height / 45)) this.text(tick, -7, this.y(tick), MUTED, "right");
    this.text(across, this.width / 2, this.height + 30);
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.text(up, -this.height / 2, 9 - MARGIN.left);
    pen.restore();
  }

  // This and `label` take pixels; what follows them takes the axes' units.
  text(text, x, y, colour = MUTED, align = "center") {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(text, x, y);
  }

  // Text that moves along [dx, dy], one way and then the other, until it is clear of the labels before it.
  label(text, x, y, colour, [dx, dy] = [0, 1]) {
    const half = this.pen.measureText(text).width / 2 + 2;
    for (let attempt = 0; attempt < 40; attempt++) {
      const shift = Math.ceil(attempt / 2) * (attempt % 2 ? 5 : -5);
      const box = { x: x + shift * dx, y: y + shift * dy, half };
      const hits = (other) => Math.abs(other.x - box.x) < half + other.half && Math.abs(other.y - box.y) < LABEL_HEIGHT;
      if (!this.labels.some(hits)) {
        this.labels.push(box);
        return this.text(text, box.x, box.y, colour);
      }
    }
  }

  // `levels` are bytes over the picture's floor, in rows from the top. The scale under the canvas says what they mean.
  shade(levels, columns, stepsPerDb) {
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
    this.pen.drawImage(sheet, 0, 0, this.width, this.height);
    const [low, high] = this.canvas.parentElement.querySelectorAll(".scale span");
    [low.textContent, high.textContent] = [bottomDb, `${topDb} dB over the floor`];
  }

  inside(x, y) {
    return this.x(x) >= 0 && this.x(x) <= this.width && this.y(y) >= 0 && this.y(y) <= this.height;
  }

  line(points, colour, width = 2, dashes = []) {
    const pen = this.pen;
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, this.width, this.height);
    pen.clip();
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(this.x(x), this.y(y));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
    pen.setLineDash(dashes);
    pen.stroke();
    pen.restore();
  }

  dot([x, y], colour, radius = 2, filled = true) {
    if (!this.inside(x, y)) return;
    const pen = this.pen;
    pen.beginPath();
    pen.arc(this.x(x), this.y(y), radius, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.2 });
    filled ? pen.fill() : pen.stroke();
  }

  // A track's place, with its number beside it. It is hollow while the track coasts.
  head(point, { id, state }) {
    if (!this.inside(...point)) return;
    this.dot(point, trackColour(id), 5, state === "confirmed");
    this.label(id, this.x(point[0]) + 15, this.y(point[1]) - 7, trackColour(id));
  }
}
