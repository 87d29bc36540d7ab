// The views of a direction finder. Each takes its canvas and all that the page has been sent.

import { ANGLE_FACTORS, GRID, INTERFERER, MUTED, Plot, UNTRACKED } from "./plot.js";
import { decodePower, metric, ownersOf, radians, trackColour, trails, withPrefix } from "./plot.js";

const CURVE_POINTS = 100;
const MIN_ROWS = 24;
export const MAX_ROWS = 160;
const DASHES = [6, 6];

// With a heading, bearings are shown from true north.
export const trueBearing = (doaDeg, { heading_deg }) =>
  heading_deg == null ? doaDeg : (((doaDeg + heading_deg) % 360) + 360) % 360;

// An axis of bearings, whose ticks fall on round true bearings, and the place on it of each of the array's own.
function bearingAxis({ viewDeg: [lowDeg, highDeg], setup }) {
  const turn = setup.heading_deg ?? 0;
  const label = setup.heading_deg == null ? "bearing (°)" : "true bearing (°)";
  const format = (tick) => +trueBearing(tick - turn, setup).toFixed(6);
  return [[lowDeg + turn, highDeg + turn, label, format, ANGLE_FACTORS], (doaDeg) => doaDeg + turn];
}

// `rows` are oldest first. The service samples the blocks, so each line of the picture shows the row nearest in time.
export function drawWaterfall(canvas, shown) {
  const { rows, setup } = shown;
  const ages = rows.map((row) => rows.at(-1).time_s - row.time_s);
  const spanS = ages[0] ? ages[0] * Math.max(1, MIN_ROWS / rows.length) : 1;
  const [unit, prefix] = metric(spanS);
  const [axis, along] = bearingAxis(shown);
  const plot = new Plot(canvas, axis, [0, spanS / unit, `time ago (${prefix}s)`]);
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
    plot.shade(power, columns, setup.steps_per_db);
  }
  const previous = new Map();
  rows.forEach((row, number) => {
    const age = ages[number] / unit;
    for (const doaDeg of row.echoes) plot.dot([along(doaDeg), age], MUTED, 2.5, false);
    for (const doaDeg of row.interferers) plot.text("×", plot.x(along(doaDeg)), plot.y(age), INTERFERER);
    for (const { id, state, doa_deg } of row.tracks) {
      const [here, before] = [[along(doa_deg), age], previous.get(id)];
      if (state === "confirmed" && before && Math.abs(before[0] - here[0]) < 180) plot.line([before, here], trackColour(id));
      else plot.dot(here, trackColour(id), 1.5);
      previous.set(id, here);
      if (number === rows.length - 1 && state !== "tentative") plot.label(id, plot.x(here[0]), -10, trackColour(id), [1, 0]);
    }
  });
}

// North is up if the heading is known, and otherwise boresight.
export function drawCompass(canvas, { rows, block, viewDeg: [lowDeg], setup }) {
  const [width, height] = Plot.size(canvas);
  const [side, top] = [width, height].map((pixels) => (1.2 * pixels) / Math.min(width, height));
  const plot = new Plot(canvas, [-side, side], [top, -top]);
  const turn = setup.heading_deg ?? 0;
  const at = (radius, bearingDeg) => [radius * Math.sin(radians(bearingDeg)), radius * Math.cos(radians(bearingDeg))];
  const pixels = (point) => [plot.x(point[0]), plot.y(point[1])];
  for (const radius of [0.5, 1]) plot.line(Array.from({ length: 121 }, (_, k) => at(radius, 3 * k)), GRID, 1);
  for (let degrees = 0; degrees < 360; degrees += 30) {
    const own = degrees - 360 * (degrees >= lowDeg + 360);
    plot.line([at(0.08, degrees), at(1, degrees)], GRID, 1);
    const name = setup.heading_deg == null ? `${own}°` : degrees % 90 ? `${degrees}°` : "NESW"[degrees / 90];
    plot.label(name, ...pixels(at(1.13, degrees)), MUTED);
  }
  plot.line([[0, 0], at(0.14, turn)], UNTRACKED, 3);
  const power = rows.at(-1)?.power;
  if (power) {
    const most = Math.max(8 * setup.steps_per_db, ...power);
    const outline = Array.from(power, (level, k) => at(0.15 + (0.7 * level) / most, lowDeg + turn + (360 * (k + 0.5)) / power.length));
    plot.line([...outline, outline[0]], "#3e80ba", 1.5);
  }
  if (!block) return;
  for (const { doa_deg } of block.detections.interferers) plot.line([[0, 0], at(1, doa_deg + turn)], INTERFERER, 1.5, DASHES);
  for (const doaDeg of rows.at(-1)?.echoes ?? []) plot.dot(at(1, doaDeg + turn), MUTED, 4, false);
  for (const { id, state, doa_deg } of block.tracks.filter((track) => track.state !== "tentative")) {
    plot.line([[0, 0], at(1, doa_deg + turn)], trackColour(id), state === "confirmed" ? 2.5 : 1);
    const text = `${id}: ${Math.round(trueBearing(doa_deg, setup))}°`;
    plot.label(text, ...pixels(at(0.8, doa_deg + turn + 14)), trackColour(id));
  }
}

export function drawSky(canvas, shown) {
  const [axis, along] = bearingAxis(shown);
  const plot = new Plot(canvas, axis, [90, -90, "elevation (°)"]);
  plot.line([[axis[0], 0], [axis[1], 0]], GRID, 1);
  if (!shown.block) return;
  const place = ({ doa_deg, elevation_deg }) => elevation_deg != null && [along(doa_deg), elevation_deg];
  const { sources, interferers } = shown.block.detections;
  for (const [id, path] of trails(shown.rows, place)) for (const point of path) plot.dot(point, `${trackColour(id)}70`, 1.5);
  for (const source of sources.filter(place)) plot.dot(place(source), MUTED, source.echo_of == null ? 2 : 4, source.echo_of == null);
  for (const { doa_deg } of interferers) plot.line([[along(doa_deg), -90], [along(doa_deg), 90]], INTERFERER, 1.5, DASHES);
  for (const track of shown.block.tracks.filter(place)) if (track.state !== "tentative") plot.head(place(track), track);
}

export function drawSpectrogram(canvas, { block, setup }) {
  if (!block) return void new Plot(canvas, [-1, 1, "time"], [1, -1, "frequency"]);
  const { sample_rate_hz: rateHz, carrier_hz: carrierHz, snapshots, sources } = block.detections;
  const startS = -Math.floor(snapshots / 2) / rateHz;
  const lengthS = snapshots / rateHz;
  const [timeUnit, timePrefix] = metric(lengthS);
  const [unit, prefix] = metric(rateHz / 2);
  const plot = new Plot(
    canvas,
    [startS / timeUnit, (startS + lengthS) / timeUnit, `time in the block (${timePrefix}s)`],
    [rateHz / 2 / unit, -rateHz / 2 / unit, `frequency from ${withPrefix(carrierHz, "Hz")} (${prefix}Hz)`],
  );
  if (block.power) plot.shade(decodePower(block.power), block.columns, setup.steps_per_db);
  const owners = ownersOf(block.tracks);
  sources.forEach((source, index) => {
    const points = Array.from({ length: CURVE_POINTS + 1 }, (_, step) => {
      const timeS = startS + (step / CURVE_POINTS) * lengthS;
      const radPerS = source.phase_coefficients.reduce((sum, each, k) => sum + (k + 1) * each * timeS ** k, 0);
      return [timeS / timeUnit, radPerS / (2 * Math.PI) / unit];
    });
    const id = owners.get(index);
    if (source.echo_of != null) plot.line(points, MUTED, 1, DASHES);
    else plot.line(points, id ? trackColour(id) : UNTRACKED);
    const last = points.findLast(([, y]) => plot.y(y) > 0 && plot.y(y) < plot.height);
    if (id && last) plot.label(id, plot.x(last[0]) + 12, plot.y(last[1]), trackColour(id));
  });
}
