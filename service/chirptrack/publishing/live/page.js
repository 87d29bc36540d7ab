// Asks the service for what is new, and shows it. Text goes in as text, never as markup.

import { MAX_ROWS, decodePower, drawSpectrogram, drawWaterfall, metric, trackColour } from "./plots.js";

const POLL_MS = 200;
const RETRY_MS = 1000;
const TIMEOUT_MS = 5000;

const shown = { runId: null, after: 0, rows: [], block: null, viewDeg: [-90, 90] };
const byId = (id) => document.getElementById(id);

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

const fixed = (value, decimals) => value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "");
const places = (error) => (error < 0.01 ? 3 : 2);
const withError = (value, error) =>
  value == null ? "" : `${fixed(value, places(error))} ± ${fixed(error, places(error))}`;
const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
const hertz = (value) => value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

function withPrefix(value, unit) {
  const [divisor, prefix] = metric(Math.max(1, Math.abs(value)));
  return `${fixed(value / divisor, 2)} ${prefix}${unit}`;
}

const COLUMNS = [
  ["Track", (track) => track.id],
  ["State", (track) => track.state],
  ["Bearing (°)", (track) => withError(track.doa_deg, track.doa_std_deg)],
  ["Rate (°/s)", (track) => fixed(track.doa_rate_deg_per_s, 2)],
  ["Range (m)", ({ radar }) => withError(radar?.range_m, radar?.range_std_m)],
  ["Velocity (m/s)", ({ radar }) => withError(radar?.radial_velocity_m_s, radar?.radial_velocity_std_m_s)],
  ["Frequency (Hz)", (track) => hertz(track.frequency_hz)],
  ["Chirp rate", (track) => withPrefix(track.chirp_rate_hz_per_s, "Hz/s")],
  ["SNR (dB)", (track) => fixed(track.snr_db, 1)],
  ["Age (s)", (track) => track.age_s.toFixed(1)],
];

function showTracks(tracks) {
  const columns = COLUMNS.filter(([, cell]) => tracks.some((track) => cell(track) !== ""));
  const rows = tracks.map((track) => {
    const row = element("tr", ...columns.map(([, cell]) => element("td", cell(track))));
    row.className = track.state;
    row.firstChild.style.color = trackColour(track.id);
    return row;
  });
  byId("tracks").tHead.replaceChildren(element("tr", ...columns.map(([title]) => element("th", title))));
  byId("tracks").tBodies[0].replaceChildren(...rows);
  byId("no-tracks").hidden = tracks.length > 0;
}

function showHealth(health, reason) {
  byId("health").textContent = health.replace("_", " ");
  byId("health").className = health;
  byId("reason").textContent = reason;
  document.querySelector("main").classList.toggle("stale", health === "disconnected" || health === "no_data");
}

function showStatus(status) {
  showHealth(status.health, status.reason);
  const figures = {
    "Blocks/s": status.blocks_per_s.toFixed(1),
    Latency: status.latency_s == null ? "–" : `${(1000 * status.latency_s).toFixed(1)} ms`,
    Load: status.real_time_factor == null ? "–" : `${(100 * status.real_time_factor).toFixed(0)} %`,
    "Blocks dropped": total({ ...status.blocks, estimated: 0 }),
    "Snapshots missing": status.missing_snapshots,
  };
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, value]) => element("div", element("dt", name), element("dd", value))),
  );
  const warnings = new Set([...status.warnings, ...status.calibration_suspect]);
  byId("warnings").replaceChildren(...[...warnings].map((warning) => element("li", warning)));
}

function draw() {
  drawWaterfall(byId("waterfall"), shown.rows, shown.viewDeg);
  drawSpectrogram(byId("spectrogram"), shown.block);
}

function take(news) {
  if (!news.status) return showHealth("starting", "");
  showStatus(news.status);
  showTracks(news.tracks);
  if (news.status.run_id !== shown.runId) {
    // Another run numbers its rows afresh, so ask again from the start.
    Object.assign(shown, { runId: news.status.run_id, after: 0, rows: [], block: null, viewDeg: news.view_deg });
    return draw();
  }
  for (const row of news.rows) {
    if (row.epoch !== shown.rows.at(-1)?.epoch) shown.rows = [];
    shown.rows = [...shown.rows.slice(1 - MAX_ROWS), { ...row, power: decodePower(row.power) }];
    shown.after = row.number;
  }
  if (news.block) {
    shown.block = news.block;
    draw();
  }
}

async function poll() {
  let news = null;
  let waitMs = POLL_MS;
  try {
    // A hidden tab stops asking, and then the service stops drawing.
    if (!document.hidden) {
      const response = await fetch(`live/data?after=${shown.after}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
      news = await response.json();
    }
  } catch {
    showHealth("disconnected", "The service does not answer. Trying again.");
    waitMs = RETRY_MS;
  }
  setTimeout(poll, waitMs);
  if (news) take(news);
}

addEventListener("resize", draw);
draw();
poll();
