// All that the pictures and the table show. News makes a new scene and leaves the old one whole, which Pause can hold.

import { decodePower } from "./plot.js";

export const MAX_ROWS = 160;
const PALETTE = ["#ffb347", "#ff7eb6", "#8ff07a", "#fff275", "#c79bff", "#5ff2d6", "#ff6b5e", "#7fb8ff", "#f5d0b0", "#b5c94a"];
// Beyond the palette, hues step by the golden angle, which never comes round to the same one.
const colourOf = (slot) => PALETTE[slot] ?? `hsl(${(137.508 * slot) % 360} 90% ${slot % 2 ? 78 : 62}%)`;

// `tracks` are those that every view shows, each with its `colour`. `slots` holds, by id, which colour that is.
export const emptyScene = (setup) => ({ setup, rows: [], block: null, tracks: [], tentative: 0, slots: new Map() });

// Each track that is confirmed or coasting keeps its colour, and a new one takes a colour that no other has.
function painted(tracks, slots) {
  const listed = tracks.filter((track) => track.state !== "tentative");
  const taken = new Set();
  const newcomers = listed.filter(({ id }) => !slots.has(id) || taken.has(slots.get(id)) || !taken.add(slots.get(id)));
  for (const { id } of newcomers) {
    // A colour that has just been freed would make two tracks look like one, so it is taken last.
    const recent = [...slots.values()];
    const free = Array.from({ length: Math.max(PALETTE.length, taken.size + 1) }, (_, slot) => slot).filter((slot) => !taken.has(slot));
    const [slot] = free.sort((a, b) => recent.lastIndexOf(a) - recent.lastIndexOf(b));
    slots.set(id, slot);
    taken.add(slot);
  }
  return listed.map((track) => ({ ...track, colour: colourOf(slots.get(track.id)) }));
}

export function withNews(scene, news) {
  const slots = new Map(scene.slots);
  let rows = scene.rows;
  for (const row of news.rows) {
    if (row.epoch !== rows.at(-1)?.epoch) rows = [];
    const band = row.band && { ...row.band, power: decodePower(row.band.power) };
    rows = [...rows.slice(1 - MAX_ROWS), { ...row, power: decodePower(row.power), band, tracks: painted(row.tracks, slots) }];
  }
  // In silence the tracks coast and end with no new block.
  const all = news.block?.tracks ?? news.tracks;
  const tracks = painted(all, slots);
  const remembered = new Set([...rows.flatMap((row) => row.tracks), ...tracks].map((track) => track.id));
  for (const id of slots.keys()) if (!remembered.has(id)) slots.delete(id);
  return { ...scene, rows, block: news.block ?? scene.block, tracks, tentative: all.length - tracks.length, slots };
}

// The listed track that has each of the block's sources, by the source's index.
export function ownersOf({ block, tracks }) {
  const listed = new Map(tracks.map((track) => [track.id, track]));
  return new Map(block.tracks.flatMap(({ id, sources, source }) => (sources ?? [source]).map((index) => [index, listed.get(id)])));
}

// Where a track has been confirmed, oldest first. `place` takes the track and its row, and gives a point or null.
export const trailOf = ({ id }, rows, place) =>
  rows.flatMap((row) => row.tracks.filter((each) => each.id === id && each.state === "confirmed").map((each) => place(each, row))).filter(Boolean);

// The axis that runs down from the latest row, with room for `fewest` rows, and the place on it of each row.
export function timeAxis({ rows, block: { detections } }, fewest) {
  const ageS = (row) => rows.at(-1).time_s - row.time_s;
  const stepS = ageS(rows[0]) / (rows.length - 1) || detections.snapshots / detections.sample_rate_hz;
  const spanS = stepS * Math.max(fewest, rows.length - 1);
  const [unit, prefix] = spanS < 1 ? [1e-3, "m"] : [1, ""];
  return [[0, spanS / unit, `time ago (${prefix}s)`], (row) => ageS(row) / unit];
}
