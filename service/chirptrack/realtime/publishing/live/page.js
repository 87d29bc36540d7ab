// Asks the service for what is new, and shows it. Text goes in as text, never as markup.

import { MAX_ROWS, drawCompass, drawSky, drawSpectrogram, drawWaterfall } from "./bearing-views.js";
import { decodePower } from "./plot.js";
import { drawPlan, drawRangeDoppler } from "./radar-views.js";
import { element, showTracks } from "./table.js";

const POLL_MS = 200;
const RETRY_MS = 1000;
const TIMEOUT_MS = 5000;
// The block rate is counted over this many status messages that brought new blocks, so that slow ones have one too.
const RATE_MARKS = 5;
const LOWEST_DBFS = -100;

// Each canvas, when it is shown, and what draws it.
const VIEWS = [
  ["plan", (setup) => setup.has_range, drawPlan],
  ["range-doppler", (setup) => setup.is_dwell, drawRangeDoppler],
  ["compass", (setup) => setup.is_full_circle && !setup.has_range, drawCompass],
  ["waterfall", (setup) => !setup.has_range, drawWaterfall],
  ["sky", (setup) => setup.has_elevation, drawSky],
  ["spectrogram", (setup) => !setup.is_dwell, drawSpectrogram],
];

const shown = { runId: null, after: 0, rows: [], block: null, viewDeg: [-90, 90], setup: {}, marks: [] };
const byId = (id) => document.getElementById(id);
const isPaused = () => byId("pause").ariaPressed === "true";
const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

function showHealth(health, reason) {
  byId("health").textContent = health.replace("_", " ");
  byId("health").className = health;
  byId("reason").textContent = reason;
  document.querySelector("main").classList.toggle("stale", health === "disconnected" || health === "no_data");
}

function blockRate({ uptime_s, blocks: { estimated }, health }) {
  if (estimated !== shown.marks.at(-1)?.estimated) shown.marks = [...shown.marks.slice(1 - RATE_MARKS), { uptime_s, estimated }];
  const [first, last] = [shown.marks.find((mark) => mark.estimated), shown.marks.at(-1)];
  if (!first || first === last || health === "no_data") return "–";
  const rate = (last.estimated - first.estimated) / (last.uptime_s - first.uptime_s);
  return rate < 0.95 ? `one in ${(1 / rate).toFixed(1)} s` : `${rate.toFixed(1)} a second`;
}

function showChannels(channels) {
  const items = channels.map(({ channel, power_dbfs, clipped_fraction }) => {
    const meter = Object.assign(element("meter"), { min: LOWEST_DBFS, max: 0, value: power_dbfs ?? LOWEST_DBFS });
    const text = power_dbfs == null ? "silent" : power_dbfs.toFixed(0) + (clipped_fraction ? ", clipping" : "");
    const item = element("li", element("span", channel), meter, element("span", text));
    item.classList.toggle("clipped", clipped_fraction > 0);
    return item;
  });
  byId("channels").replaceChildren(...items);
}

function showStatus(status) {
  showHealth(status.health, status.reason);
  const figures = {
    [shown.setup.is_dwell ? "Dwells" : "Blocks"]: blockRate(status),
    Latency: status.latency_s == null ? "–" : `${(1000 * status.latency_s).toFixed(1)} ms`,
    Load: status.real_time_factor == null ? "–" : `${(100 * status.real_time_factor).toFixed(0)} %`,
    "Blocks dropped": total({ ...status.blocks, estimated: 0 }),
    "Snapshots missing": status.missing_snapshots,
  };
  byId("figures").replaceChildren(
    ...Object.entries(figures).map(([name, value]) => element("div", element("dt", name), element("dd", value))),
  );
  const warnings = new Set([...status.warnings, ...status.calibration_suspect].filter((text) => text !== status.reason));
  byId("warnings").replaceChildren(...[...warnings].map((warning) => element("li", warning)));
  showChannels(status.channels);
}

function draw() {
  for (const [id, isWanted] of VIEWS) byId(id).parentElement.hidden = !isWanted(shown.setup);
  for (const [id, isWanted, drawView] of VIEWS) if (isWanted(shown.setup)) drawView(byId(id), shown);
}

function take(news) {
  if (!news.status) return showHealth("starting", "");
  const isNewRun = news.status.run_id !== shown.runId;
  if (isNewRun) {
    // Another run numbers its rows afresh, so ask again from the start.
    const { view_deg: viewDeg, setup } = news;
    Object.assign(shown, { runId: news.status.run_id, after: 0, rows: [], block: null, viewDeg, setup, marks: [] });
    draw();
  }
  showStatus(news.status);
  // Health goes on being shown during a pause, lest it hide a fault.
  if (isPaused() || isNewRun) return;
  showTracks(byId("tracks"), news.tracks, shown.setup, news.status);
  byId("no-tracks").hidden = news.tracks.length > 0;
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

byId("pause").addEventListener("click", ({ target }) => {
  target.ariaPressed = String(!isPaused());
  target.textContent = isPaused() ? "Resume" : "Pause";
});
addEventListener("resize", draw);
draw();
poll();
