// Follows one channel, and perhaps another beside it. Users' text reaches the page through textContent only.

import { BAR_WIDTH, COLOURS, axes, colourBar, image, lines } from "./charts.js";
import { listen } from "./news.js";
import { counted } from "./words.js";

const FRAMES_SHOWN = 300;
const PAUSE_MS = 500; // between pictures, so that watching costs the loop next to nothing
const FLIGHT_FRAMES = 80;
const find = (selector) => document.querySelector(selector);
const LOUD_DB = 5; // over the quieter bands; a design leaves such a band to others
const query = new URLSearchParams(location.search);
const watched = (name) => ({ name, frames: [], seen: 0, skipped: 0, undesigned: 0, picture: undefined, drawn: undefined });
const own = watched(query.get("channel") ?? "");
const other = query.get("beside") ? watched(query.get("beside")) : undefined;
const flight = JSON.parse(sessionStorage.getItem("flight")); // its channel, and the next frame
let flying = flight?.channel === own.name;

function tell(message) {
  find("#problem").textContent = message;
  find("#problem").hidden = !message;
}

async function call(path, options) {
  const response = await fetch(path, options);
  const answer = await response.json().catch(() => ({})); // a proxy answers in HTML
  if (!response.ok) throw new Error(answer.detail ?? `The server answered ${response.status}`);
  return answer;
}

const element = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });

function drawMaps() {
  const { images } = own.picture;
  const view = find("#view");
  if (view.options.length !== images.length) {
    view.replaceChildren(...images.map(({ title }) => element("option", title)));
    view.selectedIndex = images.length - 1;
  }
  view.hidden = images.length < 2;
  find("#own").hidden = !images.length;
  if (images.length) drawMap(find("#map"), own.picture, view.selectedIndex);
  if (other?.picture) drawMap(find("#other-map"), other.picture, view.selectedIndex);
}

function rangeAxis({ delays, range_m: metres }) {
  const unit = metres?.[1] > 5000 ? 1000 : 1;
  const [near, far] = metres?.map((value) => value / unit) ?? delays;
  return {
    span: [near, far > near ? far : near + 1],
    label: metres ? `Range (${unit > 1 ? "km" : "m"})` : "Delay (samples)",
    of: (row) => (metres ? row.range_m / unit : row.delay),
  };
}

function drawProfile() {
  const { span, label } = rangeAxis(own.picture);
  const along = (levels) => levels.map((level, bin) => [span[0] + ((span[1] - span[0]) * bin) / Math.max(levels.length - 1, 1), level]);
  const [matched, clutter] = own.picture.profiles.map(along);
  find("#range").classList.toggle("wide", !own.picture.images.length);
  lines(find("#profile"), [{ points: matched, colour: "#a9b1bd" }, { points: clutter }], label, { xRange: span });
}

function drawMap(canvas, picture, shown) {
  const { images, detections, tracks, velocity_per_cycle: speed } = picture;
  const range = rangeAxis(picture);
  const scale = speed ?? 1; // below zero under a rising FMCW sweep, where the axis then runs down
  const label = speed ? "Speed of approach (m/s)" : "Doppler (cycles per pulse)";
  const plot = axes(canvas, range.span, [-0.5 * scale, 0.5 * scale], range.label, label, BAR_WIDTH);
  const { pen, x, y } = plot;
  if (images[shown]) {
    image(plot, images[shown]);
    colourBar(plot, images[shown].span_db);
  }
  const place = (row) => [x(range.of(row)), y(row.doppler * scale)];
  Object.assign(pen, { strokeStyle: "#ff5a5a", lineWidth: 1.5 });
  pen.beginPath();
  for (const [across, up] of detections.map(place)) {
    for (const side of [-4, 4]) {
      pen.moveTo(across - 4, up - side);
      pen.lineTo(across + 4, up + side);
    }
  }
  pen.stroke();
  Object.assign(pen, { strokeStyle: "#fff", fillStyle: "#fff", textAlign: "left" });
  for (const track of tracks) {
    const [across, up] = place(track);
    pen.setLineDash(track.misses ? [3, 3] : []);
    pen.beginPath();
    pen.arc(across, up, 10, 0, 2 * Math.PI);
    pen.stroke();
    pen.fillText(track.id, across + 13, up - 8);
  }
}

function takenBands(noise) {
  const bands = [];
  noise.forEach((level, bin) => {
    if (level <= LOUD_DB) return;
    if (!(noise[bin - 1] > LOUD_DB)) bands.push([bin / noise.length - 0.5]);
    bands.at(-1)[1] = (bin + 1) / noise.length - 0.5;
  });
  return bands;
}

function drawSpectra() {
  const { picture } = own;
  const floor = -40;
  const of = (spectra, dashed) => spectra.map((levels, index) => ({
    points: levels.map((level, bin) => [(bin + 0.5) / levels.length - 0.5, Math.max(level, floor)]),
    colour: COLOURS[index % COLOURS.length],
    dashed,
  }));
  const series = [...of(picture.waveforms, false), ...of(picture.next_waveforms, true)];
  if (other?.picture) series.unshift(...of(other.picture.waveforms, false).map((line) => ({ ...line, colour: COLOURS[1] })));
  const frame = { xRange: [-0.5, 0.5], yRange: [floor, 2], shaded: takenBands(picture.noise) };
  lines(find("#spectra"), series, "Frequency (cycles per sample)", frame);
}

function listTracks() {
  find("#tracks").replaceChildren(...own.picture.tracks.map((track) => {
    const row = document.createElement("tr");
    const cells = [
      track.id,
      track.range_m === null ? `${track.delay.toFixed(1)} samples` : `${track.range_m.toFixed(0)} m`,
      track.velocity_m_s === null ? `${track.doppler.toFixed(3)} cycles` : `${track.velocity_m_s.toFixed(1)} m/s`,
      `${track.angle_deg.toFixed(1)}°`,
      `${track.scnr_db.toFixed(1)} dB`,
      track.misses,
    ];
    row.append(...cells.map((text) => element("td", text)));
    return row;
  }));
}

function drawHistory() {
  const start = Date.parse(own.frames[0].created_at);
  const over = (value, { frames } = own) => frames.map((job) => [(Date.parse(job.created_at) - start) / 1000, value(job)]);
  const latency = over((job) => Date.parse(job.ended_at) - Date.parse(job.created_at));
  const detects = own.frames.some((job) => job.summary?.detections != null);
  for (const part of document.querySelectorAll(".of-targets")) part.hidden = !detects;
  find("#weakest").hidden = !own.frames.some(({ summary }) => (summary?.scnr_db ?? summary?.next_scnr_db) != null);
  const label = "Time (s)";
  const xRange = [0, Math.max(...latency.map(([time]) => time), 1)];
  const counts = [other, own].filter(Boolean).flatMap((each) => ["detections", "tracks"].map((key) => ({
    points: over((job) => job.summary?.[key], each).filter(([time]) => time >= 0),
    colour: COLOURS[each === own ? 0 : 1],
    dashed: key === "tracks",
  })));
  const most = Math.max(...counts.flatMap(({ points }) => points.map(([, count]) => count ?? 0)), 3);
  lines(find("#counts"), counts, label, { xRange, yRange: [0, most + 1] });
  const predicted = { points: over((job) => job.summary?.next_scnr_db), dashed: true };
  lines(find("#scnr"), [{ points: over((job) => job.summary?.scnr_db) }, predicted], label, { xRange });
  lines(find("#bound"), [{ points: over((job) => 10 * Math.log10(job.summary?.bcrb)) }], label, { xRange });
  lines(find("#latency"), [{ points: latency }], label, { xRange, yRange: [0, 1.1 * Math.max(...latency.map(([, ms]) => ms), 1)] });
}

function describe({ summary, error, status }) {
  const targets = summary?.detections == null ? "" : ` ${counted(summary.detections, "detection")} and ${counted(summary.tracks ?? 0, "track")} in the last.`;
  const behind = own.skipped + own.undesigned ? ` To keep up, it has skipped ${counted(own.undesigned, "design")} and ${counted(own.skipped, "stale frame")}.` : "";
  find("#state").textContent = `${counted(own.seen, "frame")}.${targets}${behind}`;
  const doubts = summary?.warnings ?? [`The last frame has no result: ${error?.message ?? status}`];
  find("#warnings").replaceChildren(...doubts.map((text) => element("li", text)));
}

function draw() {
  if (own.frames.length) drawHistory();
  if (own.picture) [drawMaps, drawProfile, drawSpectra, listTracks].forEach((part) => part());
}

// Whether the channel has a frame that has not been drawn yet.
async function refreshed(channel) {
  const latest = channel?.frames.at(-1);
  if (!latest || latest === channel.drawn) return false;
  channel.drawn = latest;
  // A frame that was not durable may have left the memory; the last picture then stays.
  if (latest.summary) channel.picture = await call(`${latest.links.self}/picture`).catch(() => channel.picture);
  return true;
}

async function keepDrawing() {
  if (!document.hidden && (await Promise.all([own, other].map(refreshed))).some(Boolean)) {
    if (own.drawn?.summary) Object.assign(find("#report"), { href: own.drawn.links.report, hidden: false });
    if (own.drawn) describe(own.drawn);
    draw();
  }
  setTimeout(keepDrawing, PAUSE_MS);
}

function follow(channel) {
  let trouble = "";
  listen(channel.name, FRAMES_SHOWN, (job) => {
    if (job.error?.code === "stale") return void (channel.skipped += 1);
    channel.seen += 1;
    channel.undesigned += Boolean(job.summary?.design_skipped);
    if (channel.frames.push(job) > FRAMES_SHOWN) channel.frames.shift();
  }, (now) => {
    if (now !== trouble) tell((trouble = now));
  });
}

// It goes on from the same frame if the page is reloaded.
async function fly() {
  find("#stop").hidden = false;
  const send = (keys) => call(`v1/demo/flight?${new URLSearchParams(keys)}`, { method: "POST", headers: { Prefer: "wait=60" } });
  let leaving = false;
  addEventListener("beforeunload", () => (leaving = true));
  try {
    for (let { frame } = flight; flying && frame < FLIGHT_FRAMES; frame++) {
      sessionStorage.setItem("flight", JSON.stringify({ ...flight, frame: frame + 1 }));
      if (other) await send({ channel: other.name, frame, fixed_chirp: true });
      await send({ channel: own.name, frame });
    }
  } catch (error) {
    if (leaving) return;
    tell(error.message);
  }
  sessionStorage.removeItem("flight");
  find("#stop").hidden = true;
  find("#landed").hidden = false;
}

find("#name").textContent = own.name;
find("#view").onchange = drawMaps;
find("#stop").onclick = () => {
  flying = false;
  sessionStorage.removeItem("flight");
};
addEventListener("resize", draw);
if (own.name) {
  document.title = `${own.name} · CoFAR`;
  find("#csv").href = `live/tracks?${new URLSearchParams({ channel: own.name })}`;
  follow(own);
  if (other) {
    find("#other-name").textContent = other.name;
    find("#beside").hidden = false;
    find("#own").classList.remove("wide");
    follow(other);
  }
  keepDrawing();
  if (flying) fly();
} else {
  tell("This address names no channel. Choose one under All jobs.");
}
