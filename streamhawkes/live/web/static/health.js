// The service itself: a line for the header, and the section at the foot.

import { badge, el, figures } from "./dom.js";
import * as as from "./format.js";

const TONES = { ready: "good", unready: "warn", unhealthy: "bad" };
const BEHIND = 5; // seconds

const sum = (counts) => Object.values(counts).reduce((all, count) => all + count, 0);

// What the reader must know before trusting a figure, if anything.
export function warning(health) {
  if (health.problem) return `${health.state === "ready" ? "Trouble" : "Not ready"}: ${health.problem}`;
  return health.backlog_seconds > BEHIND ? `The figures are ${as.span(health.backlog_seconds)} behind the feed.` : null;
}

export function summaryView(health, overLimit, stale) {
  return [
    el("span", { class: "quiet name" }, health.name),
    badge(TONES[health.state], health.state),
    overLimit > 0 && badge("bad", `${overLimit} over limit`),
    stale > 0 && badge("warn", `${as.count(stale)} stale`),
  ];
}

export function healthView(health, rate) {
  return el("div", { class: "card health" },
    figures([
      ["Ticks a second", as.count(rate)],
      ["Accepted", as.count(health.accepted)],
      ["Refused", as.count(sum(health.refused)), sum(health.refused) > 0 && "warn"],
      ["Backlog", as.span(health.backlog_seconds), health.backlog_seconds > BEHIND && "bad"],
      ["Refits waiting", as.count(health.refits_waiting)],
      health.journal_bytes != null && ["Journal", as.bytes(health.journal_bytes)],
      health.disk_free_bytes != null && ["Disk free", as.bytes(health.disk_free_bytes)],
      ["Up for", as.span(health.uptime_seconds)],
      ["Version", health.version],
    ]),
    Object.values(health.troubles).map((text) => el("p", { class: "note warn" }, text)),
    table("Refused", byCount(health.refused).map((row) => [...row, health.last_refusals[row[0]]])),
    table("Skipped, as needing no answer", byCount(health.skipped)),
    table("Cluster", (health.cluster ?? []).map(({ name, partitions }) =>
      [name, as.count(partitions.length), partitions.length ? `partitions ${partitions.join(", ")}` : "no partitions"])));
}

const byCount = (counts) =>
  Object.entries(counts).sort((a, b) => b[1] - a[1]).map(([reason, count]) => [reason, as.count(count)]);

function table(caption, rows) {
  return rows.length > 0 && el("table", { class: "reasons" }, el("caption", {}, caption),
    el("tbody", {}, rows.map(([name, count, text]) =>
      el("tr", {}, el("th", {}, name), el("td", {}, count), el("td", { class: "quiet" }, text)))));
}
