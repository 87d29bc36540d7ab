// Asks the service for what is new, and shows it.

import { drawBand } from "./band-views.js";
import { drawCompass, drawSky, drawSpectrogram, drawWaterfall } from "./bearing-views.js";
import { byId, setText } from "./elements.js";
import { drawPlan } from "./plan-view.js";
import { drawDelayDoppler, drawRangeDoppler, drawRanges } from "./radar-views.js";
import { emptyScene, withNews } from "./scene.js";
import { hasData, showHealth, showStatus } from "./status.js";
import { showTracks } from "./table.js";

const POLL_MS = 200;
const RETRY_MS = 1000;
const TIMEOUT_MS = 5000;

// Each canvas, when it is shown, and what draws it.
const VIEWS = [
  ["plan", (setup) => setup.has_range && setup.has_bearing, drawPlan],
  ["range-doppler", (setup) => setup.has_map && !setup.has_reference, drawRangeDoppler],
  ["delay-doppler", (setup) => setup.has_reference, drawDelayDoppler],
  ["ranges", (setup) => !setup.has_bearing, drawRanges],
  ["band", (setup) => setup.has_band, drawBand],
  ["compass", (setup) => setup.is_full_circle && !setup.has_range, drawCompass],
  ["waterfall", (setup) => !setup.has_range, drawWaterfall],
  ["sky", (setup) => setup.has_elevation, drawSky],
  ["spectrogram", (setup) => !setup.has_map && !setup.has_band, drawSpectrogram],
];
// The built-in scene that is most like a setup.
const DEMOS = [["has_reference", "passive"], ["has_map", "traffic"], ["has_range", "radar"], ["has_band", "band"]];

let [latest, held] = [emptyScene({}), null];
let [viewId, status, tracksText] = [null, null, ""];

function draw() {
  const scene = held ?? latest;
  document.querySelector("main").hidden = !scene.block;
  if (!scene.block) return;
  const wanted = VIEWS.filter(([, isWanted]) => isWanted(scene.setup));
  for (const view of VIEWS) {
    const [section, place] = [byId(view[0]).parentElement, wanted.indexOf(view)];
    Object.assign(section, { hidden: place < 0, className: ["first", "second"][place] ?? "" });
  }
  showTracks(scene);
  for (const [id, , drawView] of wanted) drawView(byId(id), scene);
}

// Says why there are no pictures, or why they stand still.
function explain() {
  const isEmpty = !(held ?? latest).block;
  const isStale = !held && !isEmpty && !hasData(status.health);
  const isWaiting = isEmpty && hasData(status?.health);
  document.querySelector("main").classList.toggle("stale", isStale);
  byId("notice").hidden = !isStale && !isWaiting;
  const waiting = held ? "Paused before the first picture." : "Waiting for the next block.";
  setText(byId("notice"), isStale ? "Nothing new is arriving. These are the last pictures." : waiting);
  byId("advice").hidden = !isEmpty || status?.health !== "no_data";
  setText(byId("demo"), `chirptrack demo --scene ${DEMOS.find(([key]) => latest.setup[key])?.[1] ?? "paper"}`);
}

function take(news) {
  const isNewView = news.view_id !== viewId;
  // After a restart or a reload the rows are numbered afresh, so this answer may lack some: ask again from the start.
  if (isNewView) [viewId, latest] = [news.view_id, emptyScene(news.setup)];
  else latest = withNews(latest, news);
  if (news.status) showStatus((status = news.status), latest.setup);
  else lose("starting", "");
  const text = JSON.stringify(latest.tracks) + latest.tentative;
  if (!held && (isNewView || news.block || text !== tracksText)) draw();
  tracksText = text;
}

function lose(health, reason) {
  status = { ...status, health, reason };
  if (status.blocks) showStatus(status, latest.setup);
  else showHealth(health, reason);
}

async function poll() {
  let news = null;
  let waitMs = POLL_MS;
  try {
    // A hidden tab stops asking, and then the service stops drawing.
    if (!document.hidden) {
      const response = await fetch(`live/data?after=${latest.rows.at(-1)?.number ?? 0}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
      news = await response.json();
    }
  } catch {
    lose("disconnected", "The service does not answer. Trying again.");
    waitMs = RETRY_MS;
  }
  setTimeout(poll, waitMs);
  if (news) take(news);
  explain();
}

byId("pause").addEventListener("click", ({ target }) => {
  held = held ? null : latest;
  target.classList.toggle("held", held !== null);
  setText(target, held ? "Resume" : "Pause");
  draw();
  explain();
});
addEventListener("resize", draw);
poll();
