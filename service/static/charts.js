// Plots on a canvas, so that the page needs no library.

const MARGIN = { left: 52, right: 12, top: 8, bottom: 36 };
export const COLOURS = ["#1f5fa8", "#d9730d", "#2e8b57", "#8b3fa8", "#b42323", "#566070"];
const SHADES = [[12, 14, 48], [38, 70, 140], [33, 150, 141], [150, 210, 80], [253, 240, 120]];

function ticks([low, high], most) {
  const rough = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(8)));
}

// Clears the canvas and draws its axes. Returns the pen, and the pixels of a value on each axis.
// `spare` pixels are left free on the right.
export function axes(canvas, xRange, yRange, xLabel, yLabel = "", spare = 0) {
  const { width, height } = canvas.getBoundingClientRect();
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const along = ([low, high], from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right - spare, MARGIN.top, height - MARGIN.bottom];
  const [x, y] = [along(xRange, left, right), along(yRange, bottom, top)];
  Object.assign(pen, { font: "12px system-ui", textAlign: "right", textBaseline: "middle" });
  for (const value of ticks([Math.min(...yRange), Math.max(...yRange)], height / 45)) {
    pen.fillStyle = "#e2e6eb";
    pen.fillRect(left, y(value), right - left, 1);
    pen.fillStyle = "#566070";
    pen.fillText(value, left - 6, y(value));
  }
  pen.textAlign = "center";
  for (const value of ticks(xRange, width / 80)) pen.fillText(value, x(value), bottom + 11);
  pen.fillText(xLabel, (left + right) / 2, bottom + 27);
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(yLabel, -(top + bottom) / 2, 8);
  pen.restore();
  return { pen, x, y, box: [left, top, right - left, bottom - top] };
}

function extent(values, leastSpan) {
  if (!values.length) return [0, leastSpan];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const spare = Math.max((leastSpan - (high - low)) / 2, (high - low) / 20);
  return [low - spare, high + spare];
}

// Each line is { points: [[x, y], ...], colour, dashed }. Points with no value are left out.
// `shaded` lists [from, to] spans of x.
export function lines(canvas, series, xLabel, { xRange, yRange, leastSpan = 4, shaded = [] } = {}) {
  const known = series.map(({ points }) => points.filter(([, value]) => Number.isFinite(value)));
  const column = (index) => known.flat().map((point) => point[index]);
  const { pen, x, y, box } = axes(canvas, xRange ?? extent(column(0), 1), yRange ?? extent(column(1), leastSpan), xLabel);
  pen.fillStyle = "rgb(180 35 35 / 14%)";
  for (const [from, to] of shaded) pen.fillRect(x(from), box[1], x(to) - x(from), box[3]);
  series.forEach(({ colour = COLOURS[0], dashed }, index) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1.6 });
    pen.setLineDash(dashed ? [5, 4] : []);
    pen.beginPath();
    for (const [across, up] of known[index]) pen.lineTo(x(across), y(up));
    if (known[index].length === 1) pen.arc(x(known[index][0][0]), y(known[index][0][1]), 2, 0, 2 * Math.PI);
    pen.stroke();
  });
}

const PALETTE = Array.from({ length: 256 }, (_, shade) => {
  const place = (shade / 256) * (SHADES.length - 1);
  const [from, to] = SHADES.slice(Math.floor(place));
  return [...from.map((value, i) => value + (place % 1) * (to[i] - value)), 255];
});

// `shades` are bytes in base 64, row by row from the bottom.
export function image({ pen, box }, { rows, shades }) {
  const bytes = atob(shades);
  const columns = bytes.length / rows;
  const pixels = new ImageData(columns, rows);
  for (let cell = 0; cell < bytes.length; cell++) {
    const flipped = (rows - 1 - Math.floor(cell / columns)) * columns + (cell % columns);
    pixels.data.set(PALETTE[bytes.charCodeAt(cell)], 4 * flipped);
  }
  const sheet = new OffscreenCanvas(columns, rows);
  sheet.getContext("2d").putImageData(pixels, 0, 0);
  pen.drawImage(sheet, ...box);
}

export const BAR_WIDTH = 46;

// The scale of an image, in the room beside its box.
export function colourBar({ pen, box: [left, top, width, height] }, [low, high]) {
  const across = left + width + 8;
  const shades = pen.createLinearGradient(0, top + height, 0, top);
  SHADES.forEach((colour, index) => shades.addColorStop(index / (SHADES.length - 1), `rgb(${colour})`));
  pen.fillStyle = shades;
  pen.fillRect(across, top, 12, height);
  Object.assign(pen, { fillStyle: "#566070", textAlign: "left" });
  for (const value of ticks([low, high], height / 45)) pen.fillText(value, across + 16, top + (height * (high - value)) / (high - low));
  pen.fillText("dB", across, top + height + 11);
}
