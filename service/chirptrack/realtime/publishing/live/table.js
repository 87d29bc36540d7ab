// The table of tracks. A column shows only if some track has a value for it.

import { trueBearing } from "./bearing-views.js";
import { metric, trackColour, withPrefix } from "./plot.js";

// A frequency is shown from the carrier once that is this many times the band, as its own digits would hide it.
const NARROW = 1000;

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

const fixed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
const places = (error) => (error < 0.01 ? 3 : error < 10 ? 2 : 0);
const withError = (value, error) =>
  value == null ? "" : `${fixed(value, places(error))} ± ${fixed(error, places(error))}`;

function scaled(value, unit, decimals) {
  const [divisor, prefix] = metric(Math.max(1, Math.abs(value)));
  return `${fixed(value / divisor, decimals)} ${prefix}${unit}`;
}

function columnsFor(setup, { carrier_hz: carrierHz, sample_rate_hz: rateHz }) {
  const zeroHz = carrierHz > NARROW * rateHz ? carrierHz : 0;
  const signal = [
    [zeroHz ? `Frequency from ${withPrefix(zeroHz, "Hz")}` : "Frequency", (track) => scaled(track.frequency_hz - zeroHz, "Hz", 3)],
    ["Chirp rate", (track) => scaled(track.chirp_rate_hz_per_s, "Hz/s", 2)],
  ];
  return [
    ["Track", (track) => track.id],
    ["State", (track) => track.state],
    [setup.heading_deg == null ? "Bearing (°)" : "True bearing (°)", (track) => withError(trueBearing(track.doa_deg, setup), track.doa_std_deg)],
    ["Elevation (°)", (track) => withError(track.elevation_deg, track.elevation_std_deg)],
    ["Distance (m)", (track) => withError(track.distance_m, track.distance_std_m)],
    ["Range (m)", ({ radar }) => withError(radar?.range_m, radar?.range_std_m)],
    ["Velocity (m/s)", ({ radar }) => withError(radar?.radial_velocity_m_s, radar?.radial_velocity_std_m_s)],
    ["Rate (°/s)", (track) => fixed(track.doa_rate_deg_per_s, 2)],
    ...(setup.is_dwell ? [["Echoes", (track) => track.sources.length]] : signal),
    ["SNR a sample (dB)", (track) => fixed(track.snr_db, 1)],
    ["Age (s)", (track) => track.age_s.toFixed(1)],
  ];
}

export function showTracks(table, tracks, setup, status) {
  const columns = columnsFor(setup, status).filter(([, cell]) => tracks.some((track) => cell(track) !== ""));
  const rows = tracks.map((track) => {
    const row = element("tr", ...columns.map(([, cell]) => element("td", cell(track))));
    row.className = track.state;
    row.firstChild.style.color = trackColour(track.id);
    return row;
  });
  table.tHead.replaceChildren(element("tr", ...columns.map(([title]) => element("th", title))));
  table.tBodies[0].replaceChildren(...rows);
}
