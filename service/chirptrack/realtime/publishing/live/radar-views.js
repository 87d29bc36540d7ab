// The views of a radar. Each takes its canvas and all that the page has been sent.

import { GRID, INTERFERER, MUTED, Plot, UNTRACKED } from "./plot.js";
import { decodePower, metric, ownersOf, radians, ticks, trackColour, trails } from "./plot.js";

const ARC_POINTS = 90;

const unitOf = (sizeM) => (sizeM < 2000 ? [1, "m"] : [1000, "km"]);

export function drawPlan(canvas, { rows, block, viewDeg: [lowDeg, highDeg] }) {
  const ranges = rows.flatMap((row) => row.tracks.map((track) => track.radar?.range_m ?? 0));
  const reachM = block?.range_m?.[1] ?? (1.15 * Math.max(...ranges, 0) || 1);
  const [unit, name] = unitOf(reachM);
  const reach = reachM / unit;
  // The page has boresight up, so its x is to the right and its y ahead.
  const at = (range, doaDeg) => [range * Math.sin(radians(doaDeg)), range * Math.cos(radians(doaDeg))];
  const arc = (range) => Array.from({ length: ARC_POINTS + 1 }, (_, k) => at(range, lowDeg + (k / ARC_POINTS) * (highDeg - lowDeg)));
  const place = ({ radar, doa_deg, elevation_deg }) =>
    radar?.range_m != null && at((radar.range_m / unit) * Math.cos(radians(elevation_deg ?? 0)), doa_deg);

  // One scale for both axes, at which all that is ahead shows. The far ends of a wide view may fall outside.
  const ahead = [0, ...arc(reach).map(([, y]) => y)];
  const [near, far] = [Math.min(...ahead) - 0.03 * reach, Math.max(...ahead) + 0.03 * reach];
  const [width, height] = Plot.size(canvas);
  const spots = rows.flatMap((row) => row.tracks.filter((track) => track.state === "confirmed").map(place));
  const widest = 1.1 * Math.max(0, ...spots.filter(Boolean).map(([x]) => Math.abs(x)));
  const perPixel = Math.max((far - near) / height, (2 * widest) / width);
  const [side, top] = [(perPixel * width) / 2, near + perPixel * height];
  const plot = new Plot(canvas, [-side, side, `to the right (${name})`], [top, near, `ahead (${name})`]);
  for (const range of ticks(0, reach, 5, [1, 2, 5])) plot.line(arc(range), GRID, 1);
  for (const doaDeg of ticks(lowDeg, highDeg, 6, [1, 3])) plot.line([[0, 0], at(reach, doaDeg)], GRID, 1);
  if (!block) return;

  for (const { doa_deg } of block.detections.interferers) plot.line([[0, 0], at(reach, doa_deg)], INTERFERER, 1.5, [6, 6]);
  const shown = block.tracks.filter((track) => track.state !== "tentative" && place(track));
  const paths = trails(rows, place);
  for (const { id } of shown) plot.line(paths.get(id) ?? [], `${trackColour(id)}90`, 1.5);
  const owners = ownersOf(shown);
  block.detections.sources.forEach((source, index) => {
    if (place(source)) plot.dot(place(source), owners.has(index) ? trackColour(owners.get(index)) : MUTED, 1.8);
  });
  for (const track of shown) plot.head(place(track), track);
}

export function drawRangeDoppler(canvas, { block, setup }) {
  if (!block?.power) return void new Plot(canvas, [-1, 1, "radial velocity"], [1, 0, "range"]);
  const [[nearM, farM], [slowest, fastest]] = [block.range_m, block.velocity_m_s];
  const [unit, name] = unitOf(farM);
  const [speedUnit, prefix] = fastest < 0.1 ? metric(fastest) : [1, ""];
  const across = [slowest / speedUnit, fastest / speedUnit, `radial velocity, away from the radar (${prefix}m/s)`];
  const plot = new Plot(canvas, across, [farM / unit, nearM / unit, `range (${name})`]);
  plot.shade(decodePower(block.power), block.columns, setup.steps_per_db);
  // The map shows an unfolded velocity where it folds to.
  const span = fastest - slowest;
  const folded = (velocity) => velocity - span * Math.floor((velocity - slowest) / span);
  const place = ({ radar }) => [folded(radar.radial_velocity_m_s ?? 0) / speedUnit, radar.range_m / unit];
  const shown = block.tracks.filter((track) => track.state === "confirmed");
  const owners = ownersOf(shown);
  block.detections.sources.forEach((source, index) => {
    plot.dot(place(source), owners.has(index) ? trackColour(owners.get(index)) : UNTRACKED, 3.5, false);
  });
  for (const track of shown) {
    const [x, y] = place(track);
    plot.label(track.id, plot.x(x) + (x > 0.8 * across[1] ? -18 : 18), plot.y(y), trackColour(track.id));
  }
}
