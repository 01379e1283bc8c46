// Which tanks and pumps need an operator, and the order in which they are listed.
const RANKS = ["critical", "warning", "manual", ""];
const names = new Intl.Collator("en", { numeric: true });

const held = (status, id) => (status.overrides.some((each) => each.id === id) ? "manual" : "");

export function tankTone(status, id) {
  const { level_m: level, min_level_m: min, max_level_m: max } = status.tanks[id];
  if (level == null) return "warning";
  if (level < min || level > max) return "critical";
  const ids = [`level.${id}.low`, `level.${id}.high`, `loss.${id}`];
  return status.alarms.find((alarm) => ids.includes(alarm.id))?.severity ?? held(status, id);
}

export const pumpTone = (status, id) => (status.pumps[id].available ? held(status, id) : "warning");

export const worst = (tones) => RANKS.find((tone) => tones.includes(tone)) ?? "";

export const byAttention = (ids, toneOf) =>
  [...ids].sort((a, b) => RANKS.indexOf(toneOf(a)) - RANKS.indexOf(toneOf(b)) || names.compare(a, b));
