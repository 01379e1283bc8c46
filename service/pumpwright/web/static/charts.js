// Lays the charts out in groups, and keeps them and their labels current.
import { byId, el, fill } from "./dom.js";
import { KINDS } from "./kinds.js";
import { Plot } from "./plot.js";

let rows = [];
let layout = "";

export function showCharts(timeline, status) {
  const wanted = JSON.stringify(timeline.charts.map((c) => [c.kind, c.id, c.lines.length]));
  if (wanted !== layout) layOut(timeline.charts);
  layout = wanted;
  timeline.charts.forEach((chart, index) => {
    rows[index].chart = chart;
    rows[index].plot.show(chart.lines, timeline, status);
  });
}

export function showLabels(status) {
  for (const { chart, label, plot } of rows) {
    const { name = chart.id, value, note, more, tone, hint } = plot.kind.label(status, chart.id, chart);
    const held = name === chart.id && status.overrides.find((override) => override.id === chart.id);
    label.className = `label ${tone || (held ? "manual" : "")}`;
    label.title = hint ?? "";
    const small = [held && !tone ? held.effect : note, more].map((words) => el("small", words));
    fill(label, el("b", name), el("span", value), small);
  }
}

function layOut(charts) {
  rows.forEach((row) => row.plot.destroy());
  const cards = new Map();
  rows = charts.map((chart, index) => {
    const kind = KINDS[chart.kind];
    const endsGroup = KINDS[charts[index + 1]?.kind]?.group !== kind.group;
    const [label, box] = [el("div.label"), el("div.plot")];
    if (!cards.has(kind.group)) cards.set(kind.group, card(kind.group));
    cards.get(kind.group).append(el(`div.row.${chart.kind}`, label, box));
    return { chart, label, plot: new Plot(box, kind, endsGroup) };
  });
  byId("charts").replaceChildren(...cards.values());
}

const KEYS = {
  Tanks: { now: "now", past: "measured", plan: "planned", earlier: "earlier plan", limit: "outside limits" },
  Pumps: { "past-fill": "ran", "plan-fill": "planned", earlier: "earlier plan" },
  Demand: { past: "metered", plan: "forecast" },
};

function card(group) {
  const key = Object.entries(KEYS[group] ?? {}).map(([mark, word]) => el(`span.${mark}`, word));
  return el("section.card", el("div.heading", el("h2", group), el("p.key", key)));
}
