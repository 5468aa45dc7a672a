// The controls that say how to read the recording. Names in a file reach the page as text only.
import { counted } from "./words.js";
import { draw, onDrag } from "./preview.js";

const MOST_RESENT_BYTES = 64 << 20; // a larger file is sent again only when asked
const UNITS = ["sample_rate_hz", "prf_hz", "carrier_hz", "record_start_s", "propagation_speed_m_s"];
const form = document.querySelector("#upload");
const { elements } = form;
const canvas = form.querySelector("canvas");
let shown = null;
let asked = 0;

export const numbers = (...names) =>
  Object.fromEntries(names.filter((name) => elements[name].value).map((name) => [name, elements[name].valueAsNumber]));

export function moreOptions() {
  try {
    return JSON.parse(elements.more.value || "{}");
  } catch (error) {
    throw new Error(`More options: expected JSON. ${error.message}`);
  }
}

export function hasFrames() {
  const { frame, axes, pulses_per_frame: length } = layout();
  return frame === undefined && Boolean(length || axes?.includes("frame") || (shown?.frames && !axes));
}

export function noiseSpan() {
  const { noise_start: start, noise_stop: stop } = numbers("noise_start", "noise_stop");
  return start === undefined && stop === undefined ? null : [start ?? 0, stop ?? shown?.preview?.shape[2]];
}

function ofTheFile() {
  const named = ["format", "iq_order", ...(elements.variable.length > 1 ? ["variable"] : [])];
  return Object.fromEntries(named.filter((name) => elements[name].value).map((name) => [name, elements[name].value]));
}

export function layout() {
  const axes = [...form.querySelectorAll("[name=axis]")].map((select) => select.value);
  const typed = moreOptions().layout ?? {};
  const chosen = typed.shape ? {} : { ...(axes.length && { axes }), ...numbers("pri_samples", "offset_samples", "pulses_per_frame") };
  return { ...ofTheFile(), ...chosen, ...typed };
}

function paragraph(text, className = "") {
  return Object.assign(document.createElement("p"), { textContent: text, className });
}

function redraw() {
  if (shown?.preview) draw(canvas, shown.preview, noiseSpan());
}

function adopt({ variables, suggestion }) {
  const { variable, axes = [], pri_samples: period = "" } = suggestion.layout;
  const options = variables.filter(({ value }) => value === null).map((v) => new Option(`${v.name}: ${v.shape.join(" × ")} ${v.type}`, v.key));
  elements.variable.replaceChildren(...options);
  if (variable) elements.variable.value = variable;
  const { shape = [] } = variables.find(({ key }) => key === elements.variable.value) ?? {};
  form.querySelector("#axes").replaceChildren(
    ...axes.map((name, index) => {
      const label = document.querySelector("#axis").content.firstElementChild.cloneNode(true);
      label.firstElementChild.textContent = `Axis ${index + 1}, of ${shape[index]}`;
      label.lastElementChild.value = name;
      return label;
    }),
  );
  elements.pri_samples.value = period;
  elements.offset_samples.value = elements.pulses_per_frame.value = "";
}

function show(found) {
  shown = found;
  const skipped = Object.entries(found.skipped).map(([name, why]) => `${name} (${why})`);
  const doubts = [...found.suggestion.doubts, ...found.warnings, ...(found.problem ? [found.problem] : [])];
  form.querySelector("#findings").replaceChildren(
    paragraph([`${found.format} file${found.frames ? ` of ${counted(found.frames, "frame")}, which will be replayed on a channel` : ""}.`, ...found.suggestion.notes].join(" ")),
    ...(skipped.length ? [paragraph(`Not read: ${skipped.slice(0, 12).join(", ")}.`)] : []),
    ...doubts.map((text) => paragraph(text, "doubt")),
  );
  for (const name of UNITS) {
    elements[name].dataset.usual ??= elements[name].placeholder;
    elements[name].placeholder = name in found.units ? `${found.units[name]}, from the file` : elements[name].dataset.usual;
  }
  form.querySelector("#preview").hidden = !found.preview;
  if (found.preview) {
    const [receivers, pulses, samples] = found.preview.shape;
    form.querySelector("figcaption").textContent =
      `${receivers} receivers × ${pulses} pulses × ${samples} samples. Each row is a pulse, so echoes should ` +
      "line up in columns. Drag across samples that hold only noise to mark them.";
  }
  redraw();
}

// Returns a function whose promise settles once the latest look has been shown.
export function start(call) {
  let looking = Promise.resolve();

  async function look(afresh) {
    const turn = ++asked;
    const findings = form.querySelector("#findings");
    findings.replaceChildren(paragraph("Looking at the file…"));
    try {
      const body = new FormData();
      body.append("request", JSON.stringify({ layout: afresh ? ofTheFile() : layout() }));
      for (const file of elements.received.files) body.append("received", file);
      const found = await call("v1/inspect", { method: "POST", body });
      if (turn !== asked) return;
      if (afresh) adopt(found);
      show(found);
    } catch (error) {
      if (turn !== asked) return;
      form.querySelector("#preview").hidden = true;
      findings.replaceChildren(paragraph(error.message, "doubt"));
    }
  }

  elements.received.onchange = () => {
    shown = null;
    adopt({ variables: [], suggestion: { layout: {} } });
    for (const name of ["format", "iq_order", "noise_start", "noise_stop"]) elements[name].value = "";
    form.querySelector("#layout").hidden = !elements.received.files.length;
    if (elements.received.files.length) looking = look(true);
  };
  form.querySelector("#layout").onchange = ({ target }) => {
    const small = [...elements.received.files].every((file) => file.size <= MOST_RESENT_BYTES);
    if (target.name.startsWith("noise_")) redraw();
    else if (target.name === "variable" || target.name === "format") looking = look(true);
    else if (small) looking = look(false);
  };
  form.querySelector("#look").onclick = () => (looking = look(!elements.variable.length));
  onDrag(canvas, (shares) => {
    [elements.noise_start.value, elements.noise_stop.value] = shares.map((share) => Math.round(share * shown.preview.shape[2]));
    redraw();
  });
  return () => looking;
}
