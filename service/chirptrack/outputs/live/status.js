// The service's health, figures and channels. These go on during a pause, lest it hide a fault.

import { byId, element, setChildren, setText } from "./elements.js";

// The block rate is counted over this many status messages that brought new blocks, so that slow ones have one too.
const RATE_MARKS = 6;
// An interval holds a gap if it has less than this share of the usual blocks, and one more is missing besides.
const GAP_SHARE = 0.8;
const LOWEST_DBFS = -100;
const UNKNOWN = "–";

const sum = (values) => values.reduce((total, value) => total + value, 0);
let marks = [];
let counted = null;

function blockRate({ uptime_s, blocks: { estimated } }, isFlowing) {
  if (!isFlowing || uptime_s < marks.at(-1)?.uptime_s) marks = [];
  if (isFlowing && estimated && estimated !== counted) marks = [...marks.slice(1 - RATE_MARKS), { uptime_s, estimated }];
  counted = estimated;
  const steps = marks.slice(1).map((mark, k) => [mark.estimated - marks[k].estimated, mark.uptime_s - marks[k].uptime_s]);
  if (!steps.length) return UNKNOWN;
  const usual = steps.map(([blocks, spanS]) => blocks / spanS).sort((a, b) => a - b)[Math.floor(steps.length / 2)];
  const steady = steps.filter(([blocks, spanS]) => blocks + 1 >= GAP_SHARE * usual * spanS);
  const rate = sum(steady.map(([blocks]) => blocks)) / sum(steady.map(([, spanS]) => spanS));
  return rate < 0.95 ? `one in ${(1 / rate).toFixed(1)} s` : `${rate.toFixed(1)} a second`;
}

function showChannels(channels, isFlowing) {
  const make = () => element("li", element("span"), Object.assign(element("meter"), { min: LOWEST_DBFS, max: 0 }));
  setChildren(byId("channels"), channels, make, (item, { channel, power_dbfs, clipped_fraction }) => {
    const level = power_dbfs == null ? "silent" : `${power_dbfs.toFixed(0)} dB${clipped_fraction ? ", clipping" : ""}`;
    setText(item.firstChild, `Channel ${channel}: ${isFlowing ? level : UNKNOWN}`);
    item.lastChild.value = (isFlowing ? power_dbfs : null) ?? LOWEST_DBFS;
    item.classList.toggle("clipped", isFlowing && clipped_fraction > 0);
  });
}

export function showHealth(health, reason) {
  setText(byId("health"), health.replace("_", " "));
  byId("health").className = health;
  setText(byId("reason"), reason);
}

export const hasData = (health) => health === "ok" || health === "degraded";

// While `health` is "disconnected", the rest of `status` is the last that came, and none of its figures is shown.
export function showStatus(status, setup) {
  const [isKnown, isFlowing] = [status.health !== "disconnected", hasData(status.health)];
  showHealth(status.health, status.reason);
  const figures = {
    [setup.has_map ? "Dwells" : "Blocks"]: blockRate(status, isFlowing),
    Latency: status.latency_s == null ? UNKNOWN : `${(1000 * status.latency_s).toFixed(1)} ms`,
    Load: status.real_time_factor == null ? UNKNOWN : `${(100 * status.real_time_factor).toFixed(0)} %`,
    "Blocks dropped": sum(Object.values({ ...status.blocks, estimated: 0 })),
    "Snapshots missing": status.missing_snapshots,
  };
  const make = () => element("div", element("dt"), element("dd"));
  setChildren(byId("figures"), Object.entries(figures), make, (item, [name, value]) => {
    setText(item.firstChild, name);
    setText(item.lastChild, isKnown ? value : UNKNOWN);
  });
  const warnings = new Set([...status.warnings, ...status.calibration_suspect].filter((text) => isKnown && text !== status.reason));
  setChildren(byId("warnings"), [...warnings], () => element("li"));
  showChannels(status.channels, isFlowing);
}
