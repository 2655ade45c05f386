// A chart over time, as SVG. Points are evenly spaced, so a night or a weekend takes no room.

import { el, svg } from "./dom.js";
import * as as from "./format.js";

const HEIGHT = 170;
const [TOP, BOTTOM, RIGHT] = [8, 22, 62];
const DAY = 86_400_000;

// A series has `name`, `values` and `tone`; `bars` or `dashed` are tests of a point's place.
// `pointer` is the mouse's distance from the left edge, if it is over this chart.
export function chart({ id, title, times, series, format, axis, width, pointer, fromZero }) {
  const known = series.flatMap((one) => one.values).filter((value) => value != null);
  if (times.length < 2 || !known.length) {
    return el("figure", {}, el("figcaption", {}, el("h3", {}, title)),
      el("p", { class: "empty" }, "Too little has come to draw this yet."));
  }
  const { low, high, marks } = scale(fromZero ? [0, ...known] : known);
  const step = (width - RIGHT) / times.length;
  const x = (place) => +((place + 0.5) * step).toFixed(1);
  const y = (value) => +(TOP + ((high - value) / (high - low)) * (HEIGHT - TOP - BOTTOM)).toFixed(1);
  const at = Math.min(Math.max(Math.floor((pointer ?? width) / step), 0), times.length - 1);
  return el("figure", {},
    el("figcaption", {}, el("h3", {}, title),
      series.map((one) => el("span", { class: `key ${one.tone}` }, `${one.name} `, el("b", {}, format(one.values[at])))),
      el("span", { class: "quiet end" }, as.stamp(times[at]))),
    svg("svg", { class: "chart", "data-chart": id, width, height: HEIGHT, role: "img", "aria-label": title },
      marks.map((mark) => [
        svg("line", { class: "grid", x2: width - RIGHT, y1: y(mark), y2: y(mark) }),
        svg("text", { x: width - RIGHT + 8, y: y(mark) + 4 }, axis(mark)),
      ]),
      timeLabels(times, x, width),
      series.map((one) => (one.bars ? bars(one, x, y, step) : lines(one, x, y))),
      pointer != null && svg("line", { class: "cursor", x1: x(at), x2: x(at), y2: HEIGHT - BOTTOM })));
}

// Round marks, about four of them.
function scale(values) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (low === high) [low, high] = low ? [low - Math.abs(low) / 100, low + Math.abs(low) / 100] : [0, 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= (high - low) / 5) * power;
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return { low, high, marks: Array.from({ length }, (_, n) => (first + n) * step || 0) };
}

function timeLabels(times, x, width) {
  const spanned = times.at(-1) - times[0];
  const part = spanned > 20 * DAY ? [0, 10] : spanned > DAY / 2 ? [5, 16] : [11, spanned > 1_200_000 ? 16 : 19];
  const count = Math.min(Math.floor(width / 130), times.length);
  return Array.from({ length: count }, (_, n) => {
    const place = Math.floor(((n + 0.5) * times.length) / count);
    const text = new Date(times[place]).toISOString().slice(...part).replace("T", " ");
    return svg("text", { x: x(place), y: HEIGHT - 5, "text-anchor": "middle" }, text);
  });
}

function bars({ values, tone, bars: isMarked }, x, y, step) {
  return [false, true].map((marked) => svg("path", {
    class: `bars ${marked ? "bad" : tone}`,
    "stroke-width": Math.min(Math.max(0.65 * step, marked ? 2 : 1), 14).toFixed(1),
    d: values.map((value, n) => (value != null && isMarked(n) === marked ? `M${x(n)} ${y(0)}V${y(value)}` : "")).join(""),
  }));
}

function lines({ values, tone, dashed = () => false }, x, y) {
  return [false, true].map((isDashed) => {
    const isDrawn = (n) => values[n] != null && values[n - 1] != null && dashed(n) === isDashed;
    const piece = (n) => `${isDrawn(n - 1) ? "" : `M${x(n - 1)} ${y(values[n - 1])}`}L${x(n)} ${y(values[n])}`;
    const d = values.map((_, n) => (isDrawn(n) ? piece(n) : "")).join("");
    return svg("path", { class: `line ${tone}${isDashed ? " dashed" : ""}`, d });
  });
}
