// The view of a survey: the spectrum over a waterfall, in which each source is boxed in its track's colour.

import { MUTED, Plot, SIDEWAYS, metric } from "./plot.js";

// So many rows of the page make the waterfall, and the spectrum takes this share of the height above it.
const ROWS = 12;
const SPECTRUM_SHARE = 0.25;
const LINES = 512;
const SMALLEST_BOX_PIXELS = 4;

export function drawBand(canvas, { rows, block, setup, tracks }) {
  const shown = rows.slice(-ROWS).filter((row) => row.band);
  if (!shown.length) return;
  const { sample_rate_hz: rateHz, carrier_hz: carrierHz, snapshots } = block.detections;
  const blockS = snapshots / rateHz;
  const nowS = shown.at(-1).time_s + blockS / 2;
  const spanS = Math.max(nowS - shown[0].time_s + blockS / 2, ROWS * blockS / 2);
  const [unit, prefix] = metric(Math.min(1e8, Math.abs(carrierHz) + rateHz / 2));
  const edges = [-0.5, 0.5].map((side) => (carrierHz + side * rateHz) / unit);
  const topS = (-spanS * SPECTRUM_SHARE) / (1 - SPECTRUM_SHARE);
  const plot = new Plot(canvas, [...edges, `frequency (${prefix}Hz)`], [topS, spanS, "time ago (s)", (tick) => (tick < 0 ? "" : tick)]);

  const { columns } = shown.at(-1).band;
  const levels = new Uint8Array(LINES * columns);
  const lineOf = (timeS) => Math.round(((nowS - timeS - topS) / (spanS - topS)) * LINES);
  for (const { time_s, band } of shown.filter((row) => row.band.columns === columns)) {
    const [first, last] = [lineOf(time_s + blockS / 2), lineOf(time_s - blockS / 2)];
    for (let line = first; line < Math.min(last, LINES); line++) {
      const own = Math.floor(((line - first) / (last - first)) * (band.power.length / columns));
      levels.set(band.power.subarray(own * columns, (own + 1) * columns), line * columns);
    }
  }
  plot.shade(levels, columns, setup.steps_per_db);
  drawSpectrum(plot, shown.at(-1).band, edges, topS, setup.steps_per_db);

  const colours = new Map(shown.flatMap((row) => row.tracks).map(({ id, colour }) => [id, colour]));
  for (const [id, startS, lengthS, middleHz, widthHz] of shown.flatMap((row) => row.boxes).reverse()) {
    const [x, y] = [middleHz / unit, nowS - startS - lengthS / 2];
    const dx = Math.max(widthHz / unit, (SMALLEST_BOX_PIXELS * rateHz) / unit / plot.width) / 2;
    const dy = Math.max(lengthS, (SMALLEST_BOX_PIXELS * (spanS - topS)) / plot.height) / 2;
    const colour = colours.get(id) ?? MUTED;
    plot.line([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]].map(([u, v]) => [x + u * dx, y + v * dy]), colour, 1);
  }
  for (const { id, frequency_hz, colour } of tracks) plot.label(id, plot.x(frequency_hz / unit), -10, colour, SIDEWAYS);
}

// The latest block's highest level in each column.
function drawSpectrum(plot, { power, columns }, [left, right], topS, stepsPerDb) {
  const peaks = new Array(columns).fill(0);
  power.forEach((level, cell) => (peaks[cell % columns] = Math.max(peaks[cell % columns], level)));
  const most = Math.max(20 * stepsPerDb, ...peaks);
  plot.line(peaks.map((level, k) => [left + ((k + 0.5) / columns) * (right - left), (0.95 * topS * level) / most]), MUTED, 1);
}
