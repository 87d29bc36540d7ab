// The two pictures. Power is drawn in cool shades, so that the tracks' colours stand out on it.

const TRACK_COLOURS = ["#ffb347", "#ff7eb6", "#8ff07a", "#fff275", "#ff6b5e", "#d5a6ff", "#5ff2d6", "#f5d0b0"];
const UNTRACKED = "#e3e9f2";
const MUTED = "#93a1b5";
const SHADES = [[7, 11, 22], [17, 36, 74], [28, 74, 132], [62, 128, 186], [150, 198, 232]];
const MARGIN = { left: 62, right: 26, top: 20, bottom: 38 };
const CURVE_POINTS = 100;
const MIN_ROWS = 24;
export const MAX_ROWS = 160;

export const trackColour = (id) => TRACK_COLOURS[(id - 1) % TRACK_COLOURS.length];
export const decodePower = (text) => text && Uint8Array.from(atob(text), (each) => each.charCodeAt(0));

// The divisor and prefix that bring a number between 1 and 1000.
export function metric(size) {
  const step = Math.max(-3, Math.min(5, Math.floor(Math.log10(Math.abs(size) || 1) / 3)));
  return [1000 ** step, ["n", "µ", "m", "", "k", "M", "G", "T", "P"][step + 3]];
}

function ticks(from, to, count) {
  const [low, high] = [Math.min(from, to), Math.max(from, to)];
  const decade = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = decade * [1, 2, 3, 5, 10].find((factor) => factor * decade >= (high - low) / count);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => +((first + k) * step).toPrecision(10));
}

// A cleared canvas with axes. `x` runs left to right and `y` top to bottom; each is [from, to, label].
class Plot {
  constructor(canvas, x, y) {
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    this.width = canvas.clientWidth - MARGIN.left - MARGIN.right;
    this.height = canvas.clientHeight - MARGIN.top - MARGIN.bottom;
    this.x = (value) => ((value - x[0]) / (x[1] - x[0])) * this.width;
    this.y = (value) => ((value - y[0]) / (y[1] - y[0])) * this.height;
    const pen = (this.pen = canvas.getContext("2d"));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(MARGIN.left, MARGIN.top);
    pen.fillStyle = `rgb(${SHADES[0]})`;
    pen.fillRect(0, 0, this.width, this.height);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
    for (const tick of ticks(x[0], x[1], this.width / 75)) this.text(tick, this.x(tick), this.height + 12);
    for (const tick of ticks(y[0], y[1], this.height / 45)) this.text(tick, -7, this.y(tick), MUTED, "right");
    this.text(x[2], this.width / 2, this.height + 30);
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.text(y[2], -this.height / 2, 9 - MARGIN.left);
    pen.restore();
  }

  text(text, x, y, colour = MUTED, align = "center") {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(text, x, y);
  }

  shade(power, columns, top, height) {
    const image = new ImageData(columns, power.length / columns);
    power.forEach((level, pixel) => {
      const place = (level / 256) * (SHADES.length - 1);
      const [low, high] = SHADES.slice(Math.floor(place));
      for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = low[k] + (high[k] - low[k]) * (place % 1);
      image.data[4 * pixel + 3] = 255;
    });
    const sheet = new OffscreenCanvas(image.width, image.height);
    sheet.getContext("2d").putImageData(image, 0, 0);
    this.pen.drawImage(sheet, 0, top, this.width, height);
  }

  // Points are in the axes' units.
  line(points, colour, width = 2) {
    const pen = this.pen;
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, this.width, this.height);
    pen.clip();
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(this.x(x), this.y(y));
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineCap: "round" });
    pen.stroke();
    pen.restore();
  }
}

// `rows` are oldest first. The service samples the blocks, so each line of the picture shows the row nearest in time.
export function drawWaterfall(canvas, rows, [lowDeg, highDeg]) {
  const ages = rows.map((row) => rows.at(-1).time_s - row.time_s);
  const spanS = ages[0] ? ages[0] * Math.max(1, MIN_ROWS / rows.length) : 1;
  const [unit, prefix] = metric(spanS);
  const plot = new Plot(canvas, [lowDeg, highDeg, "bearing (°)"], [0, spanS / unit, `time ago (${prefix}s)`]);
  const columns = rows.find((row) => row.power)?.power.length;
  if (columns) {
    const lines = 2 * MAX_ROWS;
    const power = new Uint8Array(lines * columns);
    const reachS = ages[0] ? (2 * ages[0]) / (rows.length - 1) : spanS / MIN_ROWS;
    for (let line = 0, row = rows.length - 1; line < lines; line++) {
      const ageS = ((line + 0.5) / lines) * spanS;
      while (row > 0 && ageS > (ages[row] + ages[row - 1]) / 2) row--;
      if (rows[row].power && Math.abs(ageS - ages[row]) < reachS) power.set(rows[row].power, line * columns);
    }
    plot.shade(power, columns, 0, plot.height);
  }
  const previous = new Map();
  rows.forEach((row, number) => {
    for (const { id, state, doa_deg } of row.tracks) {
      const here = [doa_deg, ages[number] / unit];
      const before = previous.get(id);
      const joined = state === "confirmed" && before && Math.abs(before[0] - doa_deg) < 180;
      plot.line([joined ? before : [doa_deg + 1e-3, here[1]], here], trackColour(id), joined ? 2 : 3);
      previous.set(id, here);
      if (number === rows.length - 1 && state !== "tentative") plot.text(id, plot.x(doa_deg), -10, trackColour(id));
    }
  });
}

export function drawSpectrogram(canvas, block) {
  if (!block) return void new Plot(canvas, [-1, 1, "time"], [1, -1, "frequency"]);
  const { sample_rate_hz: rateHz, carrier_hz: carrierHz, snapshots, sources } = block.detections;
  const startS = -Math.floor(snapshots / 2) / rateHz;
  const lengthS = snapshots / rateHz;
  const [timeUnit, timePrefix] = metric(lengthS);
  const [unit, prefix] = metric(rateHz / 2);
  const [carrierUnit, carrierPrefix] = metric(carrierHz);
  const carrier = `${+(carrierHz / carrierUnit).toPrecision(9)} ${carrierPrefix}Hz`;
  const plot = new Plot(
    canvas,
    [startS / timeUnit, (startS + lengthS) / timeUnit, `time in the block (${timePrefix}s)`],
    [rateHz / 2 / unit, -rateHz / 2 / unit, `frequency from ${carrier} (${prefix}Hz)`],
  );
  if (block.power) plot.shade(decodePower(block.power), block.columns, 0, plot.height);
  sources.forEach((source, index) => {
    const points = Array.from({ length: CURVE_POINTS + 1 }, (_, step) => {
      const timeS = startS + (step / CURVE_POINTS) * lengthS;
      const radPerS = source.phase_coefficients.reduce((sum, each, k) => sum + (k + 1) * each * timeS ** k, 0);
      return [timeS / timeUnit, radPerS / (2 * Math.PI) / unit];
    });
    const track = block.tracks.find((each) => each.source === index);
    plot.line(points, track ? trackColour(track.id) : UNTRACKED);
    const last = points.findLast(([, y]) => plot.y(y) > 0 && plot.y(y) < plot.height);
    if (track && last) plot.text(track.id, plot.x(last[0]) + 5, plot.y(last[1]), trackColour(track.id), "left");
  });
}
