// The table of tracks. A column shows only if some track has a value for it.

import { byId, element, setChildren, setText } from "./elements.js";
import { fixed, metric, withPrefix } from "./plot.js";

// A frequency is shown from the carrier once that is this many times the band, as its own digits would hide it.
const NARROW = 1000;
// Marks the columns that a phone shows at first.
const MAIN = true;

const places = (error) => (error < 0.01 ? 3 : error < 10 ? 2 : 0);
const withError = (value, error) => value != null && `${fixed(value, places(error))} ± ${fixed(error, places(error))}`;
const plain = (value, decimals) => value != null && fixed(value, decimals);
const joined = (values, between) => values.filter(Boolean).join(between);

function scaled(value, unit, decimals) {
  const [divisor, prefix] = metric(Math.max(1, Math.abs(value)));
  return `${fixed(value / divisor, decimals)} ${prefix}${unit}`;
}

function signalColumns({ setup, block: { detections } }) {
  const zeroHz = detections.carrier_hz > NARROW * detections.sample_rate_hz && !setup.has_band ? detections.carrier_hz : 0;
  const title = zeroHz ? `Frequency from ${withPrefix(zeroHz, "Hz")}` : "Frequency";
  return [
    [title, (track) => scaled(track.frequency_hz - zeroHz, "Hz", 3), setup.has_frequency],
    ["Bandwidth", ({ bandwidth_hz }) => bandwidth_hz != null && scaled(bandwidth_hz, "Hz", 1), MAIN],
    ["Interval (ms)", ({ interval_s }) => interval_s != null && (1000 * interval_s).toPrecision(5)],
    ["Chirp rate", ({ chirp_rate_hz_per_s: rate }) => (rate || !setup.has_band) && scaled(rate, "Hz/s", 2), setup.has_frequency && !setup.has_band],
  ];
}

function objectColumns({ setup }) {
  const decimals = setup.has_reference ? 0 : 1;
  const path = [
    ["Delay (µs)", ({ radar }) => plain(1e6 * radar.delay_s, 1)],
    ["Doppler (Hz)", ({ radar }) => plain(radar.doppler_hz, 1)],
  ];
  return [
    ...(setup.has_reference ? path : []),
    ["x, y (m)", ({ x_m, y_m }) => joined([plain(x_m, decimals), plain(y_m, decimals)], ", ")],
    ["Ground speed (m/s)", ({ vx_m_s, vy_m_s }) => vx_m_s != null && fixed(Math.hypot(vx_m_s, vy_m_s), 1)],
    ["Size (m)", ({ length_m, width_m }) => !setup.has_reference && joined([plain(length_m, 1), plain(width_m, 1)], " × ")],
    ["Zones", ({ zones }) => zones?.join(", ")],
    ["Echoes", ({ sources }) => String(sources.length)],
  ];
}

function columnsFor(scene) {
  const isTrue = scene.tracks.some((track) => track.true_bearing_deg != null);
  const velocity = (radar) => joined([withError(radar?.radial_velocity_m_s, radar?.radial_velocity_std_m_s), radar?.velocity_ambiguous && "?"], " ");
  return [
    ["Track", ({ id, state }) => `${state === "confirmed" ? "●" : "○"} ${id}`, MAIN],
    ["State", ({ state, has_moved }) => state + (has_moved === false ? ", never moved" : "")],
    [isTrue ? "True bearing (°)" : "Bearing (°)", (track) => withError(isTrue ? track.true_bearing_deg : track.doa_deg, track.doa_std_deg), MAIN],
    ["Elevation (°)", (track) => withError(track.elevation_deg, track.elevation_std_deg)],
    ["Distance (m)", (track) => withError(track.distance_m, track.distance_std_m)],
    ["Range (m)", ({ radar }) => withError(radar?.range_m, radar?.range_std_m), MAIN],
    ["Velocity (m/s)", ({ radar }) => velocity(radar), MAIN],
    ["Rate (°/s)", (track) => plain(track.doa_rate_deg_per_s, 2)],
    ...(scene.setup.has_map ? objectColumns : signalColumns)(scene),
    ["SNR a sample (dB)", (track) => fixed(track.snr_db, 1)],
    ["Age (s)", (track) => track.age_s.toFixed(1)],
  ];
}

export function showTracks(scene) {
  const { tracks, tentative } = scene;
  const columns = columnsFor(scene).filter(([, cell]) => tracks.some(cell));
  const fillRow = (row, tag, textOf) =>
    setChildren(row, columns, () => element(tag), (node, column) => {
      setText(node, textOf(column) || "");
      node.classList.toggle("minor", !column[2]);
    });
  fillRow(byId("tracks").tHead.rows[0], "th", ([title]) => title);
  setChildren(byId("tracks").tBodies[0], tracks, () => element("tr"), (row, track) => {
    fillRow(row, "td", ([, cell]) => cell(track));
    row.firstChild.style.color = track.colour;
  });
  const count = `${tracks.length || "No"} ${tracks.length === 1 ? "track" : "tracks"}`;
  setText(byId("count"), count + (tentative ? `, and ${tentative} not yet confirmed` : ""));
  byId("doubt").hidden = !tracks.some(({ radar }) => radar?.velocity_ambiguous);
}
