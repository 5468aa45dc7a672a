// Users' text reaches the page through textContent only.

import { counted } from "./words.js";
import { hasFrames, layout, moreOptions, noiseSpan, numbers, start } from "./layout.js";

const REFRESH_MS = 2000;
const BUSY_REFRESH_MS = 400; // streams would use up the six connections that all tabs share
const find = (selector, root = document) => root.querySelector(selector);
const rows = new Map();
let busy = false;
const isOpen = (job) => job.status === "queued" || job.status === "running";

// An error appears beside the button that met it, or else at the top.
function tell(message, button) {
  const [problem, beside] = [find("#problem"), button?.checkVisibility() && button.closest(".actions, .scrolls")];
  Object.assign(problem, { textContent: message, hidden: !message });
  (beside || find("header")).after(problem);
  if (button) problem.scrollIntoView({ block: "nearest" });
}

const livePage = (channel) => `live?channel=${encodeURIComponent(channel)}`;

function showSignIn(needed) {
  find("#sign-in").hidden = !needed;
  find("main").hidden = needed;
  find("#sign-out").hidden = needed || !localStorage.getItem("signed-in");
}

async function send(path, options) {
  const response = await fetch(path, { ...options, headers: { "Cofar-Reader": "page", ...options?.headers } });
  if (response.status === 401) showSignIn(true);
  if (!response.ok) {
    const { detail } = await response.json().catch(() => ({})); // a proxy answers in HTML
    throw new Error(detail ?? `The server answered ${response.status} ${response.statusText}`);
  }
  return response;
}

async function call(path, options) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

function describe({ error, obstacle, summary, progress }) {
  if (error || obstacle) return error?.message ?? obstacle;
  if (summary) {
    const doubts = summary.warnings.length ? `, ${counted(summary.warnings.length, "warning")}` : "";
    const targets = summary.detections === null ? "" : ` ${counted(summary.detections, "moving target")},`;
    const model = (summary.clutter_model ?? "sparse") === "sparse" ? summary.method : summary.clutter_model;
    return `${model}, ${counted(summary.active_bins, "bin")} with clutter,${targets} ${summary.seconds.toFixed(2)} s${doubts}`;
  }
  return progress ? `iteration ${progress.iteration}, change ${progress.change.toPrecision(2)}` : "";
}

function show(job) {
  if (!rows.has(job.id)) rows.set(job.id, find("#row").content.firstElementChild.cloneNode(true));
  const row = rows.get(job.id);
  row.dataset.status = job.status;
  find(".name", row).textContent = job.channel || job.label || job.id.slice(0, 8);
  find(".submitted", row).textContent = new Date(job.created_at).toLocaleString();
  find(".status", row).textContent = job.status;
  find(".detail", row).textContent = describe(job);
  Object.assign(find(".watch", row), { hidden: !job.channel, href: livePage(job.channel) });
  find(".outputs", row).hidden = job.status !== "succeeded";
  find(".report", row).href = job.links.report;
  for (const format of ["npz", "mat", "nc"]) find(`.${format}`, row).href = `${job.links.result}?format=${format}`;
  find(".cancel", row).hidden = !isOpen(job);
  find(".cancel", row).onclick = action(() => call(job.links.cancel, { method: "POST" }));
  find(".delete", row).hidden = isOpen(job);
  find(".delete", row).onclick = action(() => confirm("Delete this job and its data?") && call(job.links.self, { method: "DELETE" }));
  return row;
}

async function refresh() {
  const { jobs } = await call("v1/jobs?limit=25&fold=true");
  showSignIn(false);
  const current = jobs.map(show);
  const table = find("#jobs");
  // Replacing rows that have not moved would take the keyboard's focus away.
  if (current.length !== table.rows.length || current.some((row, i) => row !== table.rows[i])) {
    table.replaceChildren(...current);
  }
  for (const [id, row] of rows) if (!row.isConnected) rows.delete(id);
  find("#empty").hidden = jobs.length > 0;
  busy = jobs.some(isOpen);
}

function action(work) {
  return async (event) => {
    event.preventDefault();
    const button = event.submitter ?? event.currentTarget;
    button.disabled = true;
    try {
      tell("");
      await work(event.target);
      if (!find("main").hidden || event.target.id === "sign-in") await refresh();
    } catch (error) {
      tell(error.message, button);
    } finally {
      button.disabled = false;
    }
  };
}

function jobBody({ elements }, channel) {
  const units = ["sample_rate_hz", "prf_hz", "carrier_hz", "record_start_s", "propagation_speed_m_s", "receiver_spacing", "frequency_step_hz"];
  const request = { channel, method: elements.method.value, window: elements.window.value, ...numbers(...units, "false_alarm_rate") };
  if (elements.signal.value) request.signal = elements.signal.value;
  request.label = elements.label.value || elements.received.files[0].name.slice(0, 200);
  const chirp = numbers("bandwidth_hz", "duration_s", "start_frequency_hz");
  if (Object.keys(chirp).length) request.waveforms = [{ type: "lfm", sweep: elements.sweep.value, ...chirp }];
  Object.assign(request, { noise_span: noiseSpan() }, moreOptions(), { layout: layout() });
  const body = new FormData();
  body.append("request", JSON.stringify(request));
  for (const name of ["received", "waveforms", "noise_samples"]) {
    for (const file of elements[name].files) body.append(name, file);
  }
  return body;
}

// The service runs the frames for as long as this request is open.
async function replay(form) {
  const name = form.elements.label.value || form.elements.received.files[0].name;
  const channel = moreOptions().channel ?? `${name.slice(0, 150)} ${new Date().toLocaleTimeString()}`;
  const response = await send("v1/recordings", { method: "POST", body: jobBody(form, channel) });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const status = find("#replay [role=status]");
  find("#replay a").href = livePage(channel);
  find("#replay").hidden = false;
  let [text, last, faults] = ["", null, []];
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const lines = (text + part.value).split("\n");
    text = lines.pop();
    for (const line of lines.filter((each) => each.startsWith("data: "))) {
      last = JSON.parse(line.slice(6));
      const fault = last.problem ?? last.job.error?.message;
      if (fault) faults.push(`Frame ${last.frame}: ${fault}`);
      status.textContent = `Frame ${last.frame + 1} of ${last.frames}.${last.is_last ? "" : " Keep this page open."}`;
    }
  }
  if (!last || last.frame + 1 < last.frames) throw new Error(`The replay stopped early. ${faults.at(-1) ?? ""}`);
  if (faults.length) throw new Error(`${faults.length} frame(s) were skipped. ${faults[0]}`);
}

const inspected = start(call);
find("#upload").onsubmit = action(async (form) => {
  await inspected();
  await (hasFrames() ? replay(form) : call("v1/jobs", { method: "POST", body: jobBody(form) }));
});
find("#demo").onclick = action(async () => {
  await call("v1/demo", { method: "POST" });
  find("#jobs").scrollIntoView({ block: "center" });
});
find("#fly").onclick = () => {
  const channel = `Demo flight ${new Date().toLocaleTimeString()}`;
  sessionStorage.setItem("flight", JSON.stringify({ channel, frame: 0 })); // not in the address, or any link could start one
  location.href = `${livePage(channel)}&beside=${encodeURIComponent(`${channel}, fixed chirp`)}`;
};
find("#sign-in").onsubmit = action(async (form) => {
  await call("session", { method: "POST", headers: { Authorization: `Bearer ${form.elements.key.value.trim()}` } });
  localStorage.setItem("signed-in", "yes");
  form.reset();
});
find("#sign-out").onclick = action(async () => {
  await call("session", { method: "DELETE" });
  localStorage.removeItem("signed-in");
  location.reload();
});

let unreachable = false;
async function keepFresh() {
  try {
    if (find("#sign-in").hidden) await refresh();
    if (unreachable) tell("");
    unreachable = false;
  } catch (error) {
    unreachable = find("#sign-in").hidden;
    if (unreachable) tell(error.message);
  }
  setTimeout(keepFresh, busy && !document.hidden ? BUSY_REFRESH_MS : REFRESH_MS);
}
keepFresh();
