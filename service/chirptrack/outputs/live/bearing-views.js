// The views of a direction finder. Each takes its canvas and the scene.

import { ANGLE_FACTORS, GRID, INTERFERER, MUTED, Plot, SIDEWAYS, UNTRACKED, decodePower, metric, radians, withPrefix } from "./plot.js";
import { MAX_ROWS, ownersOf, timeAxis, trailOf } from "./scene.js";

const CURVE_POINTS = 100;
const MIN_ROWS = 24;
const DASHES = [6, 6];

// With a heading, bearings are shown from true north.
const trueBearing = (doaDeg, headingDeg) => (headingDeg == null ? doaDeg : (((doaDeg + headingDeg) % 360) + 360) % 360);

// An axis of bearings, whose ticks fall on round true bearings, and the place on it of each of the array's own.
function bearingAxis({ setup }) {
  const [lowDeg, highDeg] = setup.view_deg;
  const turn = setup.heading_deg ?? 0;
  const label = setup.heading_deg == null ? "bearing (°)" : "true bearing (°)";
  const format = (tick) => +trueBearing(tick - turn, setup.heading_deg).toFixed(6);
  return [[lowDeg + turn, highDeg + turn, label, format, ANGLE_FACTORS], (doaDeg) => doaDeg + turn];
}

// `rows` are oldest first. The service samples the blocks, so each line of the picture shows the row nearest in time.
export function drawWaterfall(canvas, scene) {
  const { rows, setup, tracks } = scene;
  const [[axis, along], [down, ageOf]] = [bearingAxis(scene), timeAxis(scene, MIN_ROWS)];
  const [ages, span] = [rows.map(ageOf), down[1]];
  const plot = new Plot(canvas, axis, down);
  const columns = rows.find((row) => row.power)?.power.length;
  if (columns) {
    const lines = 2 * MAX_ROWS;
    const power = new Uint8Array(lines * columns);
    const reach = ages[0] ? (2 * ages[0]) / (rows.length - 1) : span / MIN_ROWS;
    for (let line = 0, row = rows.length - 1; line < lines; line++) {
      const age = ((line + 0.5) / lines) * span;
      while (row > 0 && age > (ages[row] + ages[row - 1]) / 2) row--;
      if (rows[row].power && Math.abs(age - ages[row]) < reach) power.set(rows[row].power, line * columns);
    }
    plot.shade(power, columns, setup.steps_per_db);
  }
  const previous = new Map();
  rows.forEach((row, number) => {
    const age = ages[number];
    for (const doaDeg of row.echoes) plot.dot([along(doaDeg), age], MUTED, 2.5, false);
    for (const doaDeg of row.interferers) plot.text("×", plot.x(along(doaDeg)), plot.y(age), INTERFERER);
    for (const { id, state, doa_deg, colour } of row.tracks) {
      const [here, before] = [[along(doa_deg), age], previous.get(id)];
      if (state === "confirmed" && before && Math.abs(before[0] - here[0]) < 180) plot.line([before, here], colour);
      else plot.dot(here, colour, 1.5);
      previous.set(id, here);
    }
  });
  for (const { id, doa_deg, colour } of tracks) plot.label(id, plot.x(along(doa_deg)), -10, colour, SIDEWAYS);
}

// North is up if the heading is known, and otherwise boresight.
export function drawCompass(canvas, { rows, block, setup, tracks }) {
  // From gpsd, the heading changes as the array turns.
  const [[lowDeg], headingDeg] = [setup.view_deg, block.detections.platform?.heading_deg];
  const [width, height] = Plot.size(canvas);
  const [side, top] = [width, height].map((pixels) => (1.2 * pixels) / Math.min(width, height));
  const plot = new Plot(canvas, [-side, side], [top, -top]);
  const turn = headingDeg ?? 0;
  const at = (radius, bearingDeg) => [radius * Math.sin(radians(bearingDeg)), radius * Math.cos(radians(bearingDeg))];
  for (const radius of [0.5, 1]) plot.line(Array.from({ length: 121 }, (_, k) => at(radius, 3 * k)), GRID, 1);
  for (let degrees = 0; degrees < 360; degrees += 30) {
    const own = degrees - 360 * (degrees >= lowDeg + 360);
    plot.line([at(0.08, degrees), at(1, degrees)], GRID, 1);
    const name = headingDeg == null ? `${own}°` : degrees % 90 ? `${degrees}°` : "NESW"[degrees / 90];
    plot.label(name, ...plot.pixels(at(1.13, degrees)), MUTED);
  }
  plot.line([[0, 0], at(0.14, turn)], UNTRACKED, 3);
  const power = rows.at(-1)?.power;
  if (power) {
    const most = Math.max(8 * setup.steps_per_db, ...power);
    const outline = Array.from(power, (level, k) => at(0.15 + (0.7 * level) / most, lowDeg + turn + (360 * (k + 0.5)) / power.length));
    plot.line([...outline, outline[0]], "#3e80ba", 1.5);
  }
  for (const { doa_deg } of block.detections.interferers) plot.line([[0, 0], at(1, doa_deg + turn)], INTERFERER, 1.5, DASHES);
  for (const doaDeg of rows.at(-1)?.echoes ?? []) plot.dot(at(1, doaDeg + turn), MUTED, 4, false);
  for (const { state, doa_deg, colour } of tracks) plot.line([[0, 0], at(0.9, doa_deg + turn)], colour, state === "confirmed" ? 2.5 : 1);
  const name = ({ id, doa_deg }) => `${id}: ${Math.round(trueBearing(doa_deg, headingDeg))}°`;
  plot.heads(tracks, ({ doa_deg }) => at(0.9, doa_deg + turn), name);
}

export function drawSky(canvas, scene) {
  const [axis, along] = bearingAxis(scene);
  const plot = new Plot(canvas, axis, [90, -90, "elevation (°)"]);
  plot.line([[axis[0], 0], [axis[1], 0]], GRID, 1);
  const place = ({ doa_deg, elevation_deg }) => elevation_deg != null && [along(doa_deg), elevation_deg];
  const { sources, interferers } = scene.block.detections;
  for (const track of scene.tracks) for (const point of trailOf(track, scene.rows, place)) plot.dot(point, track.colour, 1);
  for (const source of sources.filter(place)) plot.dot(place(source), MUTED, source.echo_of == null ? 2 : 4, source.echo_of == null);
  for (const { doa_deg } of interferers) plot.line([[along(doa_deg), -90], [along(doa_deg), 90]], INTERFERER, 1.5, DASHES);
  plot.heads(scene.tracks.filter(place), place);
}

export function drawSpectrogram(canvas, scene) {
  const { block, setup } = scene;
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
  const [owners, labels] = [ownersOf(scene), []];
  sources.forEach((source, index) => {
    const points = Array.from({ length: CURVE_POINTS + 1 }, (_, step) => {
      const timeS = startS + (step / CURVE_POINTS) * lengthS;
      const radPerS = source.phase_coefficients.reduce((sum, each, k) => sum + (k + 1) * each * timeS ** k, 0);
      return [timeS / timeUnit, radPerS / (2 * Math.PI) / unit];
    });
    const track = owners.get(index);
    if (source.echo_of != null) plot.line(points, MUTED, 1, DASHES);
    else plot.line(points, track?.colour ?? MUTED);
    const last = points.findLast(([, y]) => plot.y(y) > 0 && plot.y(y) < plot.height);
    if (track && last) labels.push([track.id, plot.x(last[0]) + 12, plot.y(last[1]), track.colour]);
  });
  for (const label of labels) plot.label(...label);
}
