// Follows one channel. Users' text reaches the page through textContent only.

import { COLOURS, axes, image, lines } from "./charts.js";

const FRAMES_SHOWN = 300;
const PAUSE_MS = 500; // between pictures, so that watching costs the loop next to nothing
const FLIGHT_FRAMES = 80;
const find = (selector) => document.querySelector(selector);
const channel = new URLSearchParams(location.search).get("channel") ?? "";
const frames = [];
let picture, drawn, seen = 0, flying = sessionStorage.getItem("fly") === channel;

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

function drawMap() {
  const { delays, range_m: metres, images, detections, tracks } = picture;
  const view = find("#view");
  if (view.options.length !== images.length) {
    view.replaceChildren(...images.map(({ title }) => element("option", title)));
    view.selectedIndex = images.length - 1;
  }
  view.hidden = !images.length;
  const unit = metres?.[1] > 5000 ? 1000 : 1;
  const label = metres ? `Range (${unit > 1 ? "km" : "m"})` : "Delay (samples)";
  const [near, far] = metres?.map((value) => value / unit) ?? delays;
  const plot = axes(find("#map"), [near, far > near ? far : near + 1], [-0.5, 0.5], label, "Doppler (cycles per pulse)");
  const { pen, x, y } = plot;
  pen.fillStyle = "#0c0e30";
  pen.fillRect(...plot.box);
  if (images.length) image(plot, images[view.selectedIndex]);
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

function drawSpectra() {
  const floor = -40;
  const of = (spectra, dashed) => spectra.map((levels, index) => ({
    points: levels.map((level, bin) => [(bin + 0.5) / levels.length - 0.5, Math.max(level, floor)]),
    colour: COLOURS[index % COLOURS.length],
    dashed,
  }));
  const series = [...of(picture.waveforms, false), ...of(picture.next_waveforms, true)];
  lines(find("#spectra"), series, "Frequency (cycles per sample)", { xRange: [-0.5, 0.5], yRange: [floor, 2] });
}

function listTracks() {
  find("#tracks").replaceChildren(...picture.tracks.map((track) => {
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
  const start = Date.parse(frames[0].created_at);
  const over = (value) => frames.map((job) => [(Date.parse(job.created_at) - start) / 1000, value(job)]);
  const latency = over((job) => Date.parse(job.ended_at) - Date.parse(job.created_at));
  const label = "Time (s)";
  const xRange = [0, Math.max(...latency.map(([time]) => time), 1)];
  const predicted = { points: over((job) => job.summary?.next_scnr_db), dashed: true };
  lines(find("#scnr"), [{ points: over((job) => job.summary?.scnr_db) }, predicted], label, { xRange });
  lines(find("#bound"), [{ points: over((job) => 10 * Math.log10(job.summary?.bcrb)) }], label, { xRange });
  lines(find("#latency"), [{ points: latency }], label, { xRange, yRange: [0, 1.1 * Math.max(...latency.map(([, ms]) => ms), 1)] });
}

function describe({ summary, error, status }) {
  const targets = summary?.detections == null ? "" : ` ${summary.detections} detections and ${summary.tracks ?? 0} tracks in the last.`;
  find("#state").textContent = `${seen} frames.${targets}`;
  const doubts = summary?.warnings ?? [`The last frame has no result: ${error?.message ?? status}`];
  find("#warnings").replaceChildren(...doubts.map((text) => element("li", text)));
}

function draw() {
  if (frames.length) drawHistory();
  if (picture) [drawMap, drawSpectra, listTracks].forEach((part) => part());
}

async function keepDrawing() {
  const latest = frames.at(-1);
  if (latest !== drawn && !document.hidden) {
    drawn = latest;
    if (latest.summary) {
      // A frame that was not durable may have left the memory; the last picture then stays.
      picture = await call(`${latest.links.self}/picture`).catch(() => picture);
      Object.assign(find("#report"), { href: latest.links.report, hidden: false });
    }
    describe(latest);
    draw();
  }
  setTimeout(keepDrawing, PAUSE_MS);
}

function listen(history) {
  const stream = new EventSource(`v1/channels/${encodeURIComponent(channel).replaceAll(".", "%2E")}/events?history=${history}`);
  stream.onopen = () => tell("");
  stream.onerror = () => {
    tell("The service does not answer, or needs you to sign in under All jobs. Trying again.");
    if (stream.readyState === EventSource.CLOSED) setTimeout(listen, 3000, seen ? 1 : history);
  };
  stream.addEventListener("frame", (event) => {
    const job = JSON.parse(event.data);
    if (frames.some(({ id }) => id === job.id)) return;
    seen += 1;
    if (frames.push(job) > FRAMES_SHOWN) frames.shift();
  });
}

async function fly() {
  sessionStorage.removeItem("fly");
  find("#stop").hidden = false;
  try {
    for (let frame = 0; flying && frame < FLIGHT_FRAMES; frame++) {
      await call(`v1/demo/flight?${new URLSearchParams({ channel, frame })}`, { method: "POST", headers: { Prefer: "wait=60" } });
    }
  } catch (error) {
    tell(error.message);
  }
  find("#stop").hidden = true;
}

find("#name").textContent = channel;
find("#view").onchange = drawMap;
find("#stop").onclick = () => (flying = false);
addEventListener("resize", draw);
if (channel) {
  document.title = `${channel} · CoFAR`;
  listen(FRAMES_SHOWN);
  keepDrawing();
  if (flying) fly();
} else {
  tell("This address names no channel. Choose one under All jobs.");
}
