// Everything from the station is set as text, never as markup.
"use strict";

const POLL_MS = 500;
const STALE_MS = 3000;
const SVG_TAGS = new Set(["circle", "line", "rect", "text", "g", "title"]);
const $ = (id) => document.getElementById(id);
let latest = null;
let heard = null;

function make(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// Unchanged parts are left alone, which keeps a selection and the place in a list.
function fill(id, ...children) {
  const fresh = $(id).cloneNode(false);
  fresh.append(...children);
  if (!fresh.isEqualNode($(id))) $(id).replaceChildren(...fresh.childNodes);
}

function duration(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1], ["ms", 1e-3], ["µs", 1e-6]];
  const [unit, size] = units.find(([, size]) => Math.abs(seconds) >= size) ?? ["s", 1];
  return `${Number((seconds / size).toPrecision(3))} ${unit}`;
}

const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const clock = (utc) => utc.slice(0, 23).replace("T", " ");
const colour = (lane) => (typeof lane === "number" ? `source-${lane % 4}` : lane.replace(" ", "-"));
const badge = (id) => make("span", { class: `badge ${colour(id)}` }, String(id));

function kind(source) {
  if ("offset_hz" in source) return `${source.kind} at ${(source.offset_hz / 1e3).toFixed(1)} kHz`;
  return source.period_s ? `${source.kind} every ${duration(source.period_s)}` : source.kind;
}

function bearing({ angle_deg, elevation_deg }) {
  const up = elevation_deg === undefined ? undefined : `${elevation_deg.toFixed(0)}° up`;
  const around = angle_deg === undefined ? undefined : `${angle_deg.toFixed(0)}°`;
  return [around, up].filter(Boolean).join(", ") || "–";
}

function table(id, headings, rows, otherwise) {
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, ...[cell].flat())));
  fill(id, rows.length
    ? make("table", {}, row("th", headings), ...rows.map((cells) => row("td", cells)))
    : make("p", { class: "quiet" }, otherwise));
}

function drawBanner() {
  const stale = !heard || Date.now() - heard > STALE_MS;
  let [state, reason] = ["no contact", "The station does not answer."];
  if (latest && stale) {
    reason += ` What is shown below is stale: it is ${duration((Date.now() - heard) / 1e3)} old.`;
  } else if (latest) {
    const on = latest.sources.filter((source) => source.on).length;
    const wasOn = latest.incidents.length && !("end_s" in latest.incidents[0]);
    const sentences = [
      latest.reason?.replace(/^./, (first) => first.toUpperCase()),
      latest.state === "alarm" && on && `${plural(on, "source")} on the air`,
      latest.state === "not watching" && wasOn && "The alarm was on at the time",
      `${plural(latest.counts.incident ?? 0, "incident")} in ${duration(latest.time_s - latest.first_s)}`,
    ];
    [state, reason] = [latest.state, sentences.filter(Boolean).join(". ") + "."];
  }
  const title = state.replace(/^./, (first) => first.toUpperCase());
  document.body.classList.toggle("stale", stale);
  document.title = `${title} · bitrush`;
  $("banner").className = stale ? "not-watching" : colour(state);
  fill("state", title);
  fill("reason", reason);
}

// A live station's lanes run on the wall clock, so that a stall takes up its time.
function onTimeline({ spans, live, time_s, first_s, utc, first_utc }) {
  if (!live) return { spans, time_s, first_s };
  const seconds = (moment) => moment && Date.parse(moment) / 1e3;
  const moved = spans.map(({ lane, start_utc, end_utc }) =>
    ({ lane, start_s: seconds(start_utc), end_s: seconds(end_utc) }));
  return { spans: moved, time_s: seconds(utc), first_s: seconds(first_utc) };
}

function drawTimeline(state) {
  const { spans, time_s, first_s } = onTimeline(state);
  const start = Math.max(first_s, time_s - Number($("window").value));
  const length = Math.max(time_s - start, 1e-6);
  const shown = spans.filter((span) => (span.end_s ?? time_s) >= start);
  const ids = [...new Set(shown.map((span) => span.lane).filter(Number.isInteger))];
  const lanes = ["alarm", "not watching", ...ids.sort((a, b) => a - b).slice(-8)];
  const [left, right, each] = [88, $("timeline").clientWidth - 4, 22];
  const x = (seconds) => left + (Math.max(seconds - start, 0) / length) * (right - left);
  const parts = lanes.flatMap((lane, n) => [
    make("text", { x: 0, y: n * each + 15 }, Number.isInteger(lane) ? `source ${lane}` : lane),
    make("line", { class: "grid", x1: left, x2: right, y1: n * each + 11, y2: n * each + 11 }),
    ...shown.filter((span) => span.lane === lane).map((span) => make("rect", {
      class: `mark ${colour(lane)}`, x: x(span.start_s), y: n * each + 3, height: 16, rx: 2,
      width: Math.max(x(span.end_s ?? time_s) - x(span.start_s), 2),
    })),
  ]);
  const ticks = right < 500 ? 2 : 4;
  for (let n = 0; n <= ticks; n++) {
    const at = start + (length * n) / ticks;
    const label = latest.ended && !latest.live ? duration(at) : n < ticks ? `${duration(time_s - at)} ago` : "now";
    const anchor = n === 0 ? "start" : n === ticks ? "end" : "middle";
    parts.push(make("text", { x: x(at), y: lanes.length * each + 14, "text-anchor": anchor }, label));
  }
  $("timeline").setAttribute("height", lanes.length * each + 20);
  fill("timeline", ...parts);
}

function drawSky({ sources, satellites }) {
  const place = ({ angle_deg, elevation_deg = 0 }) => {
    const [turn, radius] = [(angle_deg * Math.PI) / 180, 100 * (1 - Math.abs(elevation_deg) / 90)];
    return [radius * Math.sin(turn), -radius * Math.cos(turn)];
  };
  const dot = (item, r, classes, label, text) => {
    const [cx, cy] = place(item);
    return [make("circle", { class: classes, cx, cy, r }), make("text", { class: text, x: cx, y: cy }, label)];
  };
  const placed = (item) => "angle_deg" in item;
  fill("sky",
    ...[100, 66.7, 33.3].map((r) => make("circle", { class: "grid", r })),
    make("line", { class: "grid", x1: -100, x2: 100 }),
    make("line", { class: "grid", y1: -100, y2: 100 }),
    ...[0, 90, 180, -90].map((angle_deg) => {
      const [x, y] = place({ angle_deg }).map((part) => 1.13 * part);
      return make("text", { x, y }, `${angle_deg}°`);
    }),
    ...satellites.filter(placed).flatMap((satellite) =>
      dot(satellite, 6.5, `satellite${satellite.spoofed ? " spoofed" : ""}`, String(satellite.prn), "")),
    ...sources.filter(placed).slice(-8).map((source) => {
      const [x2, y2] = place(source);
      // Without an elevation, it may be anywhere along this line.
      const ray = "elevation_deg" in source ? [] : [make("line", { class: "ray", x2, y2 })];
      return make("g", { class: `${colour(source.id)}${source.on ? "" : " off"}` },
        ...ray, ...dot(source, 8, "mark", String(source.id), "number"));
    }));
  const listed = (some) => some.map((satellite) => satellite.prn).join(", ");
  const [spoofed, others] = [satellites.filter((s) => s.spoofed), satellites.filter((s) => !placed(s))];
  const lost = sources.filter((source) => !placed(source)).slice(-8).map((source) => source.id);
  fill("unplaced", [
    satellites.length ? `${plural(satellites.length, "satellite signal")}.` : "No satellites seen.",
    spoofed.length && `Spoofed: ${listed(spoofed)}.`,
    others.length && `With no direction: ${listed(others)}.`,
    lost.length && `Sources with no bearing: ${lost.join(", ")}.`,
  ].filter(Boolean).join(" "));
}

function drawLists({ sources, incidents, antennas, notices, dropped, ended }) {
  const order = [...sources].reverse().sort((a, b) => b.on - a.on);
  table("sources", ["", "Kind", "Level", "Bearing", "Heard"], order.map((source) => [
    badge(source.id), kind(source), `${source.saturated ? "≥\u00a0" : ""}${source.snr_db.toFixed(1)}\u00a0dB`,
    bearing(source), source.on ? (ended ? "to the end" : "now") : plural(source.times, "time"),
  ]), "None so far.");
  table("incidents", ["Raised (UTC)", "Lasted", "Bearing", "Sources"], incidents.map((incident) => [
    clock(incident.utc),
    "end_s" in incident ? duration(incident.end_s - incident.time_s) : ended ? "to the end" : "still on",
    bearing(incident), incident.sources.map(badge),
  ]), "None so far.");
  fill("antennas", ...antennas.map(({ antenna, fault, glitches }) => make("li",
    { class: fault ? "faulty" : glitches ? "glitched" : "" }, fault ? `${antenna} ${fault}` : String(antenna))));
  const glitched = antennas.filter((a) => a.glitches).map((a) => `${a.antenna} (${a.glitches})`);
  fill("faults", `${antennas.filter((a) => !a.fault).length} of ${antennas.length} show no fault.`,
    glitched.length ? ` Glitches so far: ${glitched.join(", ")}.` : "");
  const lines = [
    ...Object.entries(dropped).filter(([, count]) => count).map(([name, count]) =>
      make("li", {}, `${plural(count, "event")} did not reach the ${name}.`)),
    ...notices.map(({ utc, text }) => make("li", {}, make("time", {}, clock(utc)), text)),
  ];
  fill("notices", ...(lines.length ? lines : [make("li", { class: "quiet" }, "None.")]));
}

function draw() {
  drawBanner();
  if (!latest) return;
  fill("name", latest.name);
  for (const part of [drawTimeline, drawSky, drawLists]) part(latest);
}

async function poll() {
  try {
    const reply = await fetch("state.json", { signal: AbortSignal.timeout(2 * STALE_MS) });
    const state = await reply.json();
    if (state.ended && !latest?.ended) $("window").value = "Infinity";
    [latest, heard] = [state, Date.now()];
  } catch {
    // The banner tells of it, and the next poll tries again.
  }
  setTimeout(poll, POLL_MS);
  draw();
}

$("window").addEventListener("change", draw);
setInterval(drawBanner, POLL_MS);
poll();
