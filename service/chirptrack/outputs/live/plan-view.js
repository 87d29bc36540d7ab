// A radar's plan, in the platform's axes: x runs up the page and y to the left. A point on it is [y, x].

import { GRID, INTERFERER, MUTED, Plot, UNTRACKED, fixed, radians, ticks, unitOf } from "./plot.js";
import { ownersOf, trailOf } from "./scene.js";

const ARC_POINTS = 90;
// Without a boundary, the plan shows the whole reach this far to each side of the view's middle.
const FRAMED_DEG = 20;
const PADDING = 0.07;
const [ZONE, MAX_NAME, ARROW_PIXELS] = ["#6fb3c9", 18, 26];

// The axes that hold all of the points, at one scale.
function axesAround(canvas, points, name) {
  const sizes = Plot.size(canvas);
  const ends = [0, 1].map((k) => points.reduce(([low, high], point) => [Math.min(low, point[k]), Math.max(high, point[k])], [Infinity, -Infinity]));
  const perPixel = (1 + 2 * PADDING) * Math.max(...ends.map(([low, high], k) => (high - low) / sizes[k]));
  const titles = [`y, to the left (${name})`, `x, ahead (${name})`];
  return ends.map(([low, high], k) => [(low + high + perPixel * sizes[k]) / 2, (low + high - perPixel * sizes[k]) / 2, titles[k]]);
}

// The box that a track's echoes fill, which lies along the way that it moves.
function outlineOf({ x_m, y_m, vx_m_s, vy_m_s, length_m, width_m }) {
  const course = Math.atan2(vy_m_s, vx_m_s);
  const [cos, sin] = [Math.cos(course) / 2, Math.sin(course) / 2];
  const corner = ([along, across]) => [x_m + along * length_m * cos - across * width_m * sin, y_m + along * length_m * sin + across * width_m * cos];
  return [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map(corner);
}

function noteFor({ setup, block: { detections } }) {
  const { vx_m_s, vy_m_s, heading_deg } = detections.platform ?? {};
  const motion = vx_m_s == null
    ? "The radar's own velocity is not known yet."
    : `The radar moves at ${fixed(vx_m_s, 1)} m/s ahead and ${fixed(vy_m_s, 1)} m/s to the left, and trails are relative to it.`;
  return [
    setup.has_map && !setup.has_reference ? "Dots are echoes, and a box is an object's size." : "Dots are echoes.",
    setup.site.boundary_m && "The dashed line is the boundary.",
    Object.keys(setup.site.zones_m).length && "Each zone counts its occupants.",
    setup.site.is_moving && motion,
    heading_deg == null && "To show north, set array.heading_deg.",
  ].filter(Boolean).join(" ");
}

export function drawPlan(canvas, scene) {
  const { rows, block, tracks, setup: { site } } = scene;
  const { sources, interferers, platform } = block.detections;
  const seen = [...rows.flatMap((row) => row.tracks), ...tracks];
  const reachM = block.range_m?.[1] ?? 1.15 * [...seen, ...sources].reduce((most, { radar }) => Math.max(most, radar?.range_m ?? 0), 0);
  if (!reachM) return new Plot(canvas, [0, 1], [0, 1]).note("No echo has a range yet.");
  const [unit, name] = unitOf(reachM);
  const point = ([xM, yM]) => [yM / unit, xM / unit];
  const [[originX, originY], [lowDeg, highDeg]] = [site.position_m, site.view_deg];
  const at = (rangeM, degrees) => point([originX + rangeM * Math.cos(radians(degrees)), originY - rangeM * Math.sin(radians(degrees))]);
  const arc = (rangeM, from = lowDeg, to = highDeg) => Array.from({ length: ARC_POINTS + 1 }, (_, k) => at(rangeM, from + (k / ARC_POINTS) * (to - from)));
  // Only a dwell gives places.
  const place = ({ x_m, y_m, radar, doa_deg, elevation_deg }) =>
    x_m != null ? point([x_m, y_m]) : radar?.range_m != null && at(radar.range_m * Math.cos(radians(elevation_deg ?? 0)), doa_deg);
  const closed = (corners) => [...corners, corners[0]].map(point);

  const [radar, middleDeg] = [at(0, 0), (lowDeg + highDeg) / 2];
  const reached = highDeg - lowDeg > 180 ? arc(reachM) : arc(reachM, Math.max(lowDeg, middleDeg - FRAMED_DEG), Math.min(highDeg, middleDeg + FRAMED_DEG));
  const drawn = [...Object.values(site.zones_m).flat(), ...(site.transmitter_m ? [site.transmitter_m] : [])].map(point);
  const framed = [radar, ...(site.boundary_m?.map(point) ?? reached), ...drawn, ...seen.map(place).filter(Boolean)];
  const plot = new Plot(canvas, ...axesAround(canvas, framed, name));
  for (const rangeM of ticks(0, reachM, 5, [1, 2, 5])) plot.line(arc(rangeM), GRID, 1);
  for (const degrees of [lowDeg, middleDeg, highDeg]) plot.line([radar, at(reachM, degrees)], GRID, 1);
  if (site.boundary_m) plot.line(closed(site.boundary_m), MUTED, 1, [4, 4]);
  for (const corners of Object.values(site.zones_m)) plot.line(closed(corners), ZONE, 1);

  for (const { doa_deg } of interferers) plot.line([radar, at(reachM, doa_deg + site.boresight_deg)], INTERFERER, 1.5, [6, 6]);
  for (const track of tracks) {
    plot.line(trailOf(track, rows, place), track.colour, 1);
    if (track.width_m != null) plot.line(outlineOf(track).map(point), track.colour, 1.2);
  }
  const owners = ownersOf(scene);
  sources.forEach((source, index) => place(source) && plot.dot(place(source), owners.get(index)?.colour ?? MUTED, 1.8));
  const marks = [["radar", radar], ...(site.transmitter_m ? [["transmitter", point(site.transmitter_m)]] : [])];
  for (const [, where] of marks) plot.triangle(where, UNTRACKED);
  if (platform?.heading_deg != null) {
    const tip = plot.arrow(plot.width - 45, 45, -platform.heading_deg, ARROW_PIXELS, UNTRACKED);
    plot.label("N", ...tip, UNTRACKED);
  }
  const speed = Math.hypot(platform?.vx_m_s ?? 0, platform?.vy_m_s ?? 0);
  if (platform?.vx_m_s != null) marks[0][0] = `radar, ${fixed(speed, 1)} m/s`;
  if (speed >= 0.05) plot.arrow(...plot.pixels(radar), (-180 * Math.atan2(platform.vy_m_s, platform.vx_m_s)) / Math.PI, ARROW_PIXELS, UNTRACKED);

  plot.heads(tracks.filter(place), place);
  for (const [text, where] of marks) plot.label(text, ...plot.pixels(where), UNTRACKED);
  for (const [zone, corners] of Object.entries(site.zones_m)) {
    const occupants = tracks.filter((track) => track.has_moved && track.zones.includes(zone)).length;
    const middle = [0, 1].map((k) => corners.reduce((sum, corner) => sum + corner[k], 0) / corners.length);
    const letters = [...zone];
    plot.label(`${letters.length > MAX_NAME ? `${letters.slice(0, MAX_NAME).join("")}…` : zone}: ${occupants}`, ...plot.pixels(point(middle)), ZONE);
  }
  plot.note(noteFor(scene));
}
