// Fills the page from the run's content.

import { measuresOf, showField } from "./field.js";
import { showPlayer } from "./player.js";
import { plots } from "./plots.js";
import { element, term } from "./view.js";
import { CAUSES, byId, counted, figure, key, share, toned } from "./words.js";

const content = JSON.parse(byId("content").textContent);
const { figures, settings } = content;
const columns = Object.entries(content.nodes);
const nodes = content.nodes.id.map((_, index) =>
  Object.fromEntries(columns.map(([name, column]) => [name, column[index]])),
);
const framesLost = Object.values(figures.frames_lost).reduce((sum, count) => sum + count, 0);

function showHeader() {
  const schedule = settings.schedule === "wave" ? "the wave" : settings.schedule.toUpperCase();
  byId("about").textContent =
    `Emulation of ${counted(nodes.length, "node")}: ${schedule} on ${settings.radio}`;
  const planned = settings.cycles + settings.drain;
  const isStopped = content.cycles_run < planned;
  byId("ending").dataset.tone = isStopped ? "low battery" : "ok";
  byId("ending").textContent = isStopped
    ? `Stopped after ${figure(Math.floor(content.cycles_run))} of ${counted(planned, "cycle")}`
    : counted(planned, "cycle");
}

function showTiles() {
  const tile = (name, value, note) => {
    const made = term(name, value);
    made.lastChild.append(element("small", {}, note));
    return made;
  };
  const { generated, delivered, battery_days: life } = figures;
  const latency = delivered ? figures.latency_s : {};
  byId("tiles").append(
    tile("Delivered", share(delivered, generated), `${figure(delivered)} of ${figure(generated)}`),
    tile("In their cycle", share(figures.delivered_same_cycle, generated), `of ${figure(settings.period_s, "s")}`),
    tile("Mean latency", figure(latency.mean, "s"), `${figure(latency.max, "s")} at most`),
    tile("Radio on", figure(100 * figures.duty_cycle, "%"), "of the time"),
    tile("Battery life", figure(life.mean || null, "days"), `${figure(life.min || null)} at least`),
    tile("Frames lost", figure(framesLost), `of ${figure(figures.frames_sent)}`),
  );
}

function showLosses() {
  const causes = Object.entries(figures.frames_lost).sort((one, other) => other[1] - one[1]);
  byId("causes").append(...causes.map(([cause, count]) => {
    const { name, tone } = CAUSES[cause];
    const bar = element("i", { style: `${toned(tone)}; width: ${(100 * count) / causes[0][1]}%` });
    return element("div", { class: "cause" }, key(name, tone), counted(count, "frame"), bar);
  }));
  if (!causes.length) byId("causes").append(element("p", { class: "muted" }, "No frame was lost."));
  if (settings.strangers) {
    byId("causes").append(element("p", { class: "muted" }, "Strangers' frames are counted too."));
  }
  const { generated, delivered, frames_rejected: rejected } = figures;
  byId("loss-facts").append(
    term("Missing", delivered == null ? figure(null) : counted(generated - delivered, "reading")),
    term("Still in queues", counted(content.queued_bytes, "byte")),
    term("Dropped", counted(figures.dropped, "record")),
    term("Dead nodes", figure(figures.killed.length)),
    term("Out of step", figure(figures.out_of_step.length)),
    term("Unreachable", figure(figures.unreachable.length)),
    term("Retries", figure(figures.retries)),
    term("Forged", counted(rejected.forged, "frame")),
    term("Untimely", counted(rejected.untimely, "frame")),
  );
}

function showSettings() {
  const facts = {
    Range: settings.range,
    "Data slots": settings.data_slots,
    Readings: settings.summary ? "summaries" : "raw",
    Medium: settings.medium,
    "Frame loss": figure(100 * settings.loss, "%"),
    Drift: figure(settings.drift_ppm, "ppm"),
    Wander: settings.wander_ppm ? figure(settings.wander_ppm, "ppm") : null,
    Start: settings.cold_start ? "cold" : null,
    Drain: settings.drain ? counted(settings.drain, "cycle") : null,
    Faults: settings.faults || null,
    Strangers: settings.strangers || null,
    Battery: figure(settings.battery_mah, "mAh"),
    Seed: settings.seed,
    Sensors: settings.sensors.join(", "),
  };
  for (const [name, value] of Object.entries(facts)) {
    if (value != null) byId("settings").append(term(name, value));
  }
}

const unstored = figures.delivered == null && "A separate gateway stored the readings.";
const measures = measuresOf(
  unstored || (settings.summary && "A summary does not say whose readings it holds."),
);
showHeader();
showTiles();
showLosses();
showSettings();
showField(nodes, measures);
byId("plots").append(...plots(content, nodes, measures, unstored));
showPlayer(nodes, content.played);
