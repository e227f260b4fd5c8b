// A chart of one figure for each mode, over the last two minutes in which this page was open.

import { MODES, figure, svg } from "./common.js";

const WINDOW_SECONDS = 120;
const TICK_SECONDS = 30;
/** Room for the axes' numbers and titles, in pixels. */
const MARGIN = { top: 24, right: 14, bottom: 36, left: 2 };
const DIGIT_WIDTH = 7;
/** Room for "99,999" lets the two charts' time axes line up. */
const LEAST_LABEL_DIGITS = 6;
const LABEL_GAP = 6;

/** From 0 in two to five round steps, of which the last is at or above the peak. */
function ticksUpTo(peak) {
  const least = Math.max(peak, 2) / 5;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((it) => it >= least);
  return Array.from({ length: Math.ceil(Math.max(peak, 2) / step) + 1 }, (_, nth) => nth * step);
}

export class Chart {
  #element;
  #unit;
  #samples = [];
  #maxGapMs = 0;

  constructor(element, unit) {
    this.#element = element;
    this.#unit = unit;
    // It is drawn in pixels, so that its text keeps its size on a narrow screen.
    new ResizeObserver(() => this.#draw()).observe(element);
  }

  /** `values` is by mode, and lacks the modes that have no figure now. */
  add(values, refreshMs) {
    this.#samples.push({ atMs: performance.now(), values });
    this.#maxGapMs = 3 * refreshMs;
    this.#draw();
  }

  /** A mode's samples in runs with no gap, so that no line is drawn through a time that was not seen. */
  #runs(mode) {
    const runs = [];
    for (const { atMs, values } of this.#samples.filter((it) => mode in it.values)) {
      const previous = runs.at(-1)?.at(-1);
      if (!previous || atMs - previous.atMs > this.#maxGapMs) runs.push([]);
      runs.at(-1).push({ atMs, value: values[mode] });
    }
    return runs;
  }

  #draw() {
    const nowMs = performance.now();
    const secondsAgo = (atMs) => (nowMs - atMs) / 1000;
    this.#samples = this.#samples.filter(({ atMs }) => secondsAgo(atMs) <= WINDOW_SECONDS);
    const ticks = ticksUpTo(Math.max(0, ...this.#samples.flatMap((it) => Object.values(it.values))));
    const { width, height } = this.#element.getBoundingClientRect();
    const left = MARGIN.left + DIGIT_WIDTH * Math.max(LEAST_LABEL_DIGITS, ...ticks.map((it) => figure(it).length)) + LABEL_GAP;
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const x = (seconds) => right - ((right - left) * seconds) / WINDOW_SECONDS;
    const y = (value) => bottom - ((bottom - MARGIN.top) * value) / ticks.at(-1);

    const valueAxis = ticks.flatMap((value) => [
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { class: "value", x: left - LABEL_GAP, y: y(value) }, figure(value)),
    ]);
    const times = Array.from({ length: WINDOW_SECONDS / TICK_SECONDS + 1 }, (_, nth) => nth * TICK_SECONDS);
    const timeAxis = times.flatMap((seconds) => [
      svg("line", { x1: x(seconds), x2: x(seconds), y1: bottom, y2: bottom + 4 }),
      svg("text", { class: "time", x: x(seconds), y: bottom + 14 }, figure(seconds)),
    ]);
    const point = ({ atMs, value }) => [x(secondsAgo(atMs)), y(value)];
    // The first point is there twice, so that a run of one shows as a dot.
    const line = (mode, run) => svg("polyline", { class: `mode-${mode}`, points: [run[0], ...run].map(point).join(" ") });
    this.#element.replaceChildren(
      svg("text", { class: "unit", x: 0, y: 7 }, this.#unit),
      ...valueAxis,
      ...timeAxis,
      svg("text", { class: "time", x: (left + right) / 2, y: height - 7 }, "seconds ago"),
      ...MODES.flatMap((mode) => this.#runs(mode).map((run) => line(mode, run))),
    );
  }
}
