// How each kind of chart is drawn, and what stands beside it.
import { amount, flow, number, opening, speed } from "./words.js";

const metres = (digits) => (value) => amount(value, digits, "m");
const joined = (...parts) => parts.filter(Boolean).join(" · ");

function tankLabel(status, id) {
  const { level_m: level, min_level_m: min, max_level_m: max } = status.tanks[id];
  const breach = level != null && (level < min || level > max);
  const note = `${breach ? "Outside" : "limits"} ${number(min, 1)} to ${number(max, 1)} m`;
  const { supply_hours: supply, age_hours: age } = status.tanks[id];
  const more = joined(
    supply != null && `lasts ${number(supply, supply < 10 ? 1 : 0)} h at worst`,
    age != null && `${number(age)} h old`,
  );
  return { value: metres(2)(level), note, more, tone: level == null ? "warning" : breach && "critical" };
}

function pumpLabel(status, id) {
  const pump = status.pumps[id];
  const differs = pump.command_speed != null && speed(pump.command_speed) !== speed(pump.speed);
  const wanted = `${status.in_control ? "commanded" : "advised"} ${speed(pump.command_speed)}`;
  const duty = joined(
    pump.flow_lps > 0.05 && pump.speed > 0.01 && flow(pump.flow_lps),
    pump.power_kw > 0.05 && pump.speed > 0.01 && amount(pump.power_kw, 0, "kW"),
  );
  return {
    value: speed(pump.speed),
    note: !pump.available ? "Not available" : differs ? wanted : duty,
    tone: !pump.available && "warning",
    hint: joined(pump.reason, `${number(pump.run_hours)} run hours`),
  };
}

const valveLabel = (format) => (status, id) => {
  const { command, value, reason } = status.valves[id];
  const differs = command != null && format(command) !== format(value);
  const note = differs && `${status.in_control ? "commanded" : "advised"} ${format(command)}`;
  return { value: format(value), note, hint: reason };
};

function nodeLabel(status, id) {
  const { pressure_m: pressure, min_pressure_m: min } = status.nodes[id];
  const low = pressure != null && min != null && pressure < min;
  const note = min != null && `${low ? "Below" : "minimum"} ${metres(1)(min)}`;
  return { value: metres(1)(pressure), note, tone: low && "critical" };
}

function zoneLabel(status, id) {
  const { demand_lps: demand, forecast_lps: forecast } = status.zones[id];
  return { value: flow(demand), note: forecast != null && `forecast ${flow(forecast)}` };
}

const price = (value) => value.toLocaleString("en-GB", { maximumSignificantDigits: 4 });

function priceLabel(status, _, chart) {
  const [past, plan] = chart.lines;
  const now = plan.values[0] ?? past.values.at(-1);
  return { name: "Price", value: now != null && price(now), note: `${status.currency} per kWh` };
}

const sourceLabel = (status, id) => ({ value: flow(status.sources[id].flow_lps), note: "source" });

const leakLabel = (status) => ({ name: "Leakage", value: flow(status.leak_lps), note: "estimated" });

export const KINDS = {
  tank: { group: "Tanks", height: 170, format: metres(2), label: tankLabel },
  price: { group: "Pumps", height: 72, format: price, label: priceLabel, fromZero: true, area: true },
  pump: { group: "Pumps", height: 48, format: speed, label: pumpLabel, bars: true },
  switch: { group: "Valves", height: 36, format: opening, label: valveLabel(opening), bars: true },
  prv: { group: "Valves", height: 72, format: metres(1), label: valveLabel(metres(1)) },
  node: { group: "Pressures", height: 84, format: metres(1), label: nodeLabel },
  zone: { group: "Demand", height: 84, format: flow, label: zoneLabel, fromZero: true },
  source: { group: "Demand", height: 72, format: flow, label: sourceLabel, fromZero: true },
  leak: { group: "Demand", height: 72, format: flow, label: leakLabel, fromZero: true },
};
