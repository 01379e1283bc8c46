// Polls the daemon, and says so plainly whenever what is shown is no longer true.
import { showCharts, showLabels } from "./charts.js";
import { byId, fill } from "./dom.js";
import { showMap } from "./map.js";
import { chartsQuery, showOverview } from "./overview.js";
import { showPanels } from "./panels.js";
import { duration } from "./words.js";

const POLL_MS = 1000;
const TIMEOUT_MS = 5000;
const REDRAW_MS = 30e3; // on the daemon's clock, which a demo hurries

let status = null;
let scannedAt = 0; // on this page's monotonic clock
let drawn = null; // the status that the charts were drawn with
let network = null;

async function get(path) {
  const answer = await fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!answer.ok) throw new Error(answer.status === 503 ? "is not ready" : "gives an error");
  return answer.json();
}

function chartsAreDue() {
  if (!drawn || status.plan?.start !== drawn.plan?.start) return true;
  return Math.abs(new Date(status.time) - new Date(drawn.time)) >= REDRAW_MS;
}

// Alarms and overrides decide which charts come first.
const equipment = ({ tanks, pumps, valves, nodes, zones, alarms, overrides }) =>
  JSON.stringify([
    [tanks, pumps, valves, nodes, zones].map(Object.keys),
    [...alarms, ...overrides].map(({ id }) => id),
  ]);

async function refresh() {
  status = await get("api/status");
  scannedAt = performance.now() - 1000 * status.age_seconds;
  document.querySelector("main").hidden = false;
  if (chartsAreDue() || equipment(status) !== equipment(drawn)) {
    showCharts(await get(`page/charts?${chartsQuery()}`), status);
    drawn = status;
  }
  showLabels(status);
  network ??= await get("page/map");
  showOverview(status, network, () => (drawn = null));
  showMap(status, network);
  return status.stale ? "has stopped scanning" : null;
}

function show(trouble) {
  const age = status && `What is shown is ${duration((performance.now() - scannedAt) / 1000)} old.`;
  document.body.classList.toggle("stale", Boolean(trouble));
  byId("stale").hidden = !trouble;
  fill(byId("stale"), trouble && `Pumpwright ${trouble}. `, trouble && age);
  if (status) showPanels(status, Boolean(trouble));
}

async function poll() {
  try {
    show(await refresh());
  } catch (error) {
    show(error.name === "Error" ? error.message : "does not answer");
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => (drawn = null));
poll();
