// Draws each pulse's power as a row of an image, under the mean of them all.
const IMAGE_SHARE = 0.5;
const AXIS_PIXELS = 16;

export function draw(canvas, { shape, power_db: rows }, noise) {
  const pen = canvas.getContext("2d");
  const { width } = canvas;
  const height = canvas.height - AXIS_PIXELS;
  const columns = rows[0].length;
  const mean = rows[0].map((_, x) => 10 * Math.log10(rows.reduce((sum, row) => sum + 10 ** (row[x] / 10), 0) / rows.length));
  const floor = Math.min(Math.max(Math.min(...mean), -120), -10) - 3;
  const share = (level) => Math.max(1 - level / floor, 0);
  const top = height * (1 - IMAGE_SHARE);
  const [across, down] = [width / columns, (height - top) / rows.length];
  pen.clearRect(0, 0, width, canvas.height);
  rows.forEach((row, y) =>
    row.forEach((level, x) => {
      pen.fillStyle = `hsl(212 70% ${100 - 85 * share(level)}%)`;
      pen.fillRect(Math.floor(x * across), Math.floor(top + y * down), Math.ceil(across), Math.ceil(down));
    }),
  );
  pen.beginPath();
  mean.forEach((level, x) => pen.lineTo((x + 0.5) * across, top * (1 - share(level))));
  pen.strokeStyle = "#1f5fa8";
  pen.stroke();
  if (noise) {
    pen.fillStyle = "rgb(230 140 0 / 25%)";
    pen.fillRect((noise[0] / shape[2]) * width, 0, ((noise[1] - noise[0]) / shape[2]) * width, height);
  }
  pen.font = "12px system-ui";
  pen.fillStyle = "#1c2430";
  pen.textAlign = "right";
  pen.fillText("0 dB", width - 2, 12);
  pen.textAlign = "left";
  pen.fillText(`${floor.toFixed(0)} dB`, 2, top - 3);
  for (const part of [0, 0.25, 0.5, 0.75, 1]) {
    pen.textAlign = part === 0 ? "left" : part === 1 ? "right" : "center";
    pen.fillText(Math.round(part * shape[2]), part * width, canvas.height - 3);
  }
}

// Tells `chosen` the [start, stop) shares of the width that a drag covers.
export function onDrag(canvas, chosen) {
  let start = null;
  const place = (event) => Math.min(Math.max(event.offsetX / canvas.clientWidth, 0), 1);
  canvas.onpointerdown = (event) => {
    start = place(event);
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => start !== null && chosen([start, place(event)].sort((a, b) => a - b));
  canvas.onpointerup = () => (start = null);
}
