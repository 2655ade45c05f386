// One symbol: its figures, charts, breaches and models.

import { chart } from "./chart.js";
import { badge, el, figures } from "./dom.js";
import * as as from "./format.js";

// `pointers` has the mouse's place by chart.
export function detailView(symbol, health, width, pointers) {
  const level = as.topLevel(health);
  const loss = (value) => as.loss(value, health.loss);
  const isTimed = symbol.unit === "second";
  return [
    el("p", { class: "title" }, badge(...as.STATES[symbol.state]),
      el("span", { class: "quiet" }, symbol.why ?? `${as.count(symbol.seq)} ${symbol.kind}`,
        symbol.owner && ` · on ${symbol.owner}`)),
    figures([
      ["Price", as.price(symbol.price)],
      [`VaR ${level.text}, ${as.horizon(symbol.horizon)}`, loss(symbol[level.var])],
      [`ES ${level.text}`, loss(symbol[level.es])],
      [`Events a ${symbol.unit}`, as.number(symbol.intensity)],
      ["Median wait", isTimed ? as.span(symbol.wait_median) : `${as.number(symbol.wait_median)} bars`],
      ["Branching ratio", as.number(symbol.branching_ratio)],
    ]),
    charts(symbol, level, health.loss).map((one) => chart({ ...one, width, pointer: pointers[one.id] })),
    symbol.bars.var.some((value, n) => value != null && !symbol.bars.recorded[n]) &&
      el("p", { class: "quiet" }, "Dashed VaR and ES are worked out afterwards by the present model. ",
        "The breaches below are all of forecasts made before the bar."),
    el("div", { class: "columns" }, breaches(symbol),
      model("Arrival model", symbol.arrival_model), model("Tail model", symbol.tail_model)),
  ];
}

function charts({ bars, samples, unit }, level, kind) {
  const hasBars = bars.price.filter((price) => price != null).length > 1;
  const prices = hasBars ? bars : samples;
  const dashed = (n) => !bars.recorded[n];
  const isBreach = (n) => bars.var[n] != null && bars.loss[n] > bars.var[n];
  return [
    {
      id: "price", title: "Price", times: prices.time, format: as.price, axis: as.plain,
      series: [{ name: "Price", values: prices.price, tone: "info" }],
    },
    {
      id: "loss", title: "Losses against VaR and ES", times: bars.time, fromZero: true,
      format: (value) => as.loss(value, kind),
      axis: (value) => (kind === "log" ? `${as.plain(100 * value)}%` : as.plain(value)),
      series: [
        { name: "Loss", values: bars.loss, tone: "idle", bars: isBreach },
        { name: `VaR ${level.text}`, values: bars.var, tone: "info", dashed },
        { name: "ES", values: bars.es, tone: "warn", dashed },
      ],
    },
    {
      id: "intensity", title: "Intensity", times: samples.time, fromZero: true,
      format: as.number, axis: as.plain,
      series: [{ name: `Events a ${unit}`, values: samples.intensity, tone: "good" }],
    },
  ];
}

function breaches(symbol) {
  const row = ({ level, count, expected }) => el("tr", {}, el("th", {}, as.level(level)),
    el("td", { class: as.breachTone(count, expected) }, as.count(count)),
    el("td", { class: "quiet" }, `${as.expected(expected)} expected`));
  return el("div", {}, el("h3", {}, "Breaches so far"),
    el("p", { class: "quiet" }, `In ${as.count(symbol.bars_scored)} bars`),
    el("table", { class: "facts" }, el("tbody", {}, symbol.breaches_by_level.map(row))));
}

function model(title, fitted) {
  if (!fitted) return el("div", {}, el("h3", {}, title), el("p", { class: "quiet" }, "None yet"));
  const fits = fitted.refits ? `; fit ${as.count(fitted.refits)}, of ${as.stamp(fitted.adopted_at)}` : "";
  return el("div", {}, el("h3", {}, title), el("p", { class: "quiet" }, fitted.name + fits),
    el("table", { class: "facts" }, el("tbody", {}, Object.entries(fitted.params).map(([name, value]) =>
      el("tr", {}, el("th", {}, name), el("td", {}, as.number(value)))))));
}
