// Follows one channel, and perhaps another beside it. Users' text reaches the page through textContent only.

import { COLOURS, axes, image, lines } from "./charts.js";

const FRAMES_SHOWN = 300;
const PAUSE_MS = 500; // between pictures, so that watching costs the loop next to nothing
const FLIGHT_FRAMES = 80;
const find = (selector) => document.querySelector(selector);
const LOUD_DB = 5; // over the quieter bands; a design leaves such a band to others
const query = new URLSearchParams(location.search);
const watched = (name) => ({ name, frames: [], seen: 0, picture: undefined, drawn: undefined });
const own = watched(query.get("channel") ?? "");
const other = query.get("beside") ? watched(query.get("beside")) : undefined;
let flying = sessionStorage.getItem("fly") === own.name;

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
  view.hidden = !images.length;
  drawMap(find("#map"), own.picture, view.selectedIndex);
  if (other?.picture) drawMap(find("#other-map"), other.picture, view.selectedIndex);
}

function drawMap(canvas, { delays, range_m: metres, images, detections, tracks }, shown) {
  const unit = metres?.[1] > 5000 ? 1000 : 1;
  const label = metres ? `Range (${unit > 1 ? "km" : "m"})` : "Delay (samples)";
  const [near, far] = metres?.map((value) => value / unit) ?? delays;
  const plot = axes(canvas, [near, far > near ? far : near + 1], [-0.5, 0.5], label, "Doppler (cycles per pulse)");
  const { pen, x, y } = plot;
  pen.fillStyle = "#0c0e30";
  pen.fillRect(...plot.box);
  if (images[shown]) image(plot, images[shown]);
  const place = (row) => [x(metres ? row.range_m / unit : row.delay), y(row.doppler)];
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
  const targets = summary?.detections == null ? "" : ` ${summary.detections} detections and ${summary.tracks ?? 0} tracks in the last.`;
  find("#state").textContent = `${own.seen} ${own.seen === 1 ? "frame" : "frames"}.${targets}`;
  const doubts = summary?.warnings ?? [`The last frame has no result: ${error?.message ?? status}`];
  find("#warnings").replaceChildren(...doubts.map((text) => element("li", text)));
}

function draw() {
  if (own.frames.length) drawHistory();
  if (own.picture) [drawMaps, drawSpectra, listTracks].forEach((part) => part());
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

function listen(channel, history) {
  const stream = new EventSource(`v1/channels/${encodeURIComponent(channel.name).replaceAll(".", "%2E")}/events?history=${history}`);
  stream.onopen = () => tell("");
  stream.onerror = () => {
    tell("The service does not answer, or needs you to sign in under All jobs. Trying again.");
    if (stream.readyState === EventSource.CLOSED) setTimeout(listen, 3000, channel, channel.seen ? 1 : history);
  };
  stream.addEventListener("frame", (event) => {
    const job = JSON.parse(event.data);
    if (channel.frames.some(({ id }) => id === job.id)) return;
    channel.seen += 1;
    if (channel.frames.push(job) > FRAMES_SHOWN) channel.frames.shift();
  });
}

async function fly() {
  sessionStorage.removeItem("fly");
  find("#stop").hidden = false;
  const send = (keys) => call(`v1/demo/flight?${new URLSearchParams(keys)}`, { method: "POST", headers: { Prefer: "wait=60" } });
  try {
    for (let frame = 0; flying && frame < FLIGHT_FRAMES; frame++) {
      if (other) await send({ channel: other.name, frame, fixed_chirp: true });
      await send({ channel: own.name, frame });
    }
  } catch (error) {
    tell(error.message);
  }
  find("#stop").hidden = true;
}

find("#name").textContent = own.name;
find("#view").onchange = drawMaps;
find("#stop").onclick = () => (flying = false);
addEventListener("resize", draw);
if (own.name) {
  document.title = `${own.name} · CoFAR`;
  listen(own, FRAMES_SHOWN);
  if (other) {
    find("#other-name").textContent = other.name;
    find("#beside").hidden = false;
    find("#own").classList.remove("wide");
    listen(other, FRAMES_SHOWN);
  }
  keepDrawing();
  if (flying) fly();
} else {
  tell("This address names no channel. Choose one under All jobs.");
}
