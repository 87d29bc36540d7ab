// A radar's maps, and its ranges over time. Each takes its canvas and the scene.

import { MUTED, Plot, decodePower, fixed, metric, unitOf } from "./plot.js";
import { ownersOf, timeAxis, trailOf } from "./scene.js";

const MIN_ROWS = 24;

// The map's velocities. One that holds a whole fold is centred on zero, and `copies` are where its picture then repeats.
function velocitiesOf({ velocity_m_s: [low, high], detections: { dwell } }) {
  const limit = dwell.unambiguous_velocity_m_s;
  const folds = limit != null && Math.abs((high - low) / (2 * limit) - 1) < 1e-6;
  if (!folds) return { ends: [low, high], copies: [[low, high]], shownAt: (velocity) => velocity, folds };
  const shownAt = (velocity) => velocity - 2 * limit * Math.round(velocity / (2 * limit));
  return { ends: [-limit, limit], copies: [[low, high], [high, 2 * high - low]], shownAt, folds };
}

// `across` and `up` each have a `title`, and the `scale` from m/s or m to its unit. `measured` gives those of an echo or track.
function drawMap(canvas, scene, across, up, measured) {
  const { block, setup, tracks } = scene;
  const { ends, copies, shownAt, folds } = velocitiesOf(block);
  // One sweep has one column, which says nothing of velocity.
  const hasVelocity = block.detections.dwell.unambiguous_velocity_m_s != null;
  const [left, right] = ends.map((end) => end * across.scale).sort((a, b) => a - b);
  const x = hasVelocity ? [left, right, `${across.title} (${across.unit})`] : [left, right, "one sweep has no velocity axis", () => ""];
  const plot = new Plot(canvas, x, [block.range_m[1] * up.scale, block.range_m[0] * up.scale, up.title]);
  plot.shade(decodePower(block.power), block.columns, setup.steps_per_db, copies.map((copy) => copy.map((end) => end * across.scale)));
  const velocityOf = ({ radar }) => (hasVelocity ? (measured(radar)[0] ?? 0) : 0);
  const place = (each) => [shownAt(velocityOf(each)) * across.scale, measured(each.radar)[1] * up.scale];
  const owners = ownersOf(scene);
  block.detections.sources.forEach((source, index) => plot.dot(place(source), owners.get(index)?.colour ?? MUTED, 2.5, false));
  const stated = (velocity) => `${fixed(velocity * across.scale, 1)} ${across.unit}`;
  const isFolded = (track) => shownAt(velocityOf(track)) !== velocityOf(track);
  plot.heads(tracks, place, (track) => (isFolded(track) ? `${track.id}: folded from ${stated(velocityOf(track))}` : track.id));
  const limit = `${+right.toPrecision(3)} ${across.unit}`;
  const folding = `Beyond ±${limit}, an echo folds to the other side of the map. A track's label and the table give the true value.`;
  plot.note(hasVelocity ? `${across.sense} ${folds ? folding : ""}` : "");
}

export function drawRangeDoppler(canvas, scene) {
  const { power, range_m, velocity_m_s } = scene.block;
  if (!power) return;
  const [unit, name] = unitOf(range_m[1]);
  const [speedUnit, prefix] = velocity_m_s[1] < 0.1 ? metric(velocity_m_s[1]) : [1, ""];
  const across = { title: "radial velocity", unit: `${prefix}m/s`, scale: 1 / speedUnit, sense: "Positive is away from the radar." };
  drawMap(canvas, scene, across, { title: `range (${name})`, scale: 1 / unit }, (radar) => [radar.radial_velocity_m_s, radar.range_m]);
}

// The picture's ranges and velocities are half of the path's excess and of its rate.
export function drawDelayDoppler(canvas, scene) {
  const { power, range_m, speed_m_s, detections } = scene.block;
  if (!power) return;
  const [hzPerMS, sPerM] = [(-2 * detections.carrier_hz) / speed_m_s, 2 / speed_m_s];
  const [unit, prefix] = metric(range_m[1] * sPerM);
  const across = { title: "Doppler shift", unit: "Hz", scale: hzPerMS, sense: "Positive is a path that shortens." };
  const up = { title: `delay after the direct path (${prefix}s)`, scale: sPerM / unit };
  drawMap(canvas, scene, across, up, (radar) => [radar.doppler_hz / hzPerMS, radar.delay_s / sPerM]);
}

export function drawRanges(canvas, scene) {
  const { rows, block, tracks } = scene;
  const reachM = [...rows.flatMap((row) => row.tracks), ...tracks].reduce((most, { radar }) => Math.max(most, radar.range_m), block.range_m?.[1] ?? 0);
  if (!reachM) return;
  const [unit, name] = unitOf(reachM);
  const [[, span, title], ageOf] = timeAxis(scene, MIN_ROWS);
  // The present is a little in from the edge, so that a track's mark shows whole.
  const plot = new Plot(canvas, [span, -0.03 * span, title], [reachM / unit, 0, `range (${name})`]);
  const place = ({ radar }, row = rows.at(-1)) => [ageOf(row), radar.range_m / unit];
  for (const track of tracks) plot.line(trailOf(track, rows, place), track.colour);
  plot.heads(tracks, place);
}
