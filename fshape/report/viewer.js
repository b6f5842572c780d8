"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const canvas = byId("view"), pen = canvas.getContext("2d");
const MISSING = 65535, NO_VALUE = 255, PALE = [244, 242, 238];

function numbers(text, Kind) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = characters.charCodeAt(k);
  return new Kind(bytes.buffer);
}
const unpacked = (packed) =>
  packed && Float64Array.from(numbers(packed.codes, Uint16Array), (code) => (code === MISSING ? NaN : packed.low + code * packed.step));

const points = numbers(data.points, Float32Array), count = points.length / 3;
const parts = data.parts.map((part) => ({ ...part, cells: numbers(part.cells, count < 65536 ? Uint16Array : Uint32Array) }));
let layer, shown, axes, centre, radius, zoom, nearest, values, isPlaying = false, isDue = false;

function chooseMap() {
  const index = Number(byId("map").value), packed = data.layers[index];
  layer = { ...packed, table: packed.table && numbers(packed.table, Uint8Array) };
  for (const name of ["values", "significant", "motion", "change"]) layer[name] = unpacked(packed[name]);
  [...byId("legends").children].forEach((item, k) => (item.hidden = k !== index));
  byId("player").hidden = !(layer.motion || layer.change);
  byId("value").textContent = "";
  if (byId("player").hidden) play(false);
  redraw();
}

function choosePart() {
  shown = byId("part").value ? [parts[byId("part").value]] : parts;
  const low = [Infinity, Infinity, Infinity], high = low.map((x) => -x);
  const each = (visit) => shown.forEach((part) => part.cells.forEach((v) => visit(points.subarray(3 * v, 3 * v + 3))));
  each((point) => point.forEach((x, k) => ((low[k] = Math.min(low[k], x)), (high[k] = Math.max(high[k], x)))));
  [centre, radius] = [low.map((x, k) => (x + high[k]) / 2), 1e-30];
  each((point) => (radius = Math.max(radius, Math.hypot(point[0] - centre[0], point[1] - centre[1], point[2] - centre[2]))));
  [axes, zoom] = [(shown === parts ? data : shown[0]).axes.map((row) => [...row]), 1];
  redraw();
}

function redraw() {
  if (!isDue) requestAnimationFrame(draw);
  isDue = true;
}

// Each vertex's column, row and depth.
function projected(sd) {
  const scale = (0.47 * zoom * Math.min(canvas.width, canvas.height)) / radius, seen = new Float32Array(3 * count);
  const middle = [canvas.width / 2, canvas.height / 2, 0];
  for (let v = 0; v < 3 * count; v += 3)
    for (let k = 0; k < 3; k++) {
      let along = 0;
      for (let i = 0; i < 3; i++) along += axes[k][i] * (points[v + i] - centre[i] + (layer.motion ? sd * layer.motion[v + i] : 0));
      seen[v + k] = middle[k] + (k === 1 ? -scale : scale) * along;
    }
  return seen;
}

// Each vertex's light, which is negative where the inside of a solid is seen.
function lights(seen) {
  const normals = new Float32Array(3 * count), light = new Float32Array(count).fill(1), [x, y, z] = data.lamp;
  for (const { cells, hasInside } of data.corners === 3 ? shown : []) {
    for (let t = 0; t < cells.length; t += 3) {
      const a = 3 * cells[t], b = 3 * cells[t + 1], c = 3 * cells[t + 2];
      const ux = seen[b] - seen[a], uy = seen[a + 1] - seen[b + 1], uz = seen[b + 2] - seen[a + 2];
      const vx = seen[c] - seen[a], vy = seen[a + 1] - seen[c + 1], vz = seen[c + 2] - seen[a + 2];
      for (let k = 0; k < 3; k++) {
        const v = 3 * cells[t + k];
        normals[v] += uy * vz - uz * vy;
        normals[v + 1] += uz * vx - ux * vz;
        normals[v + 2] += ux * vy - uy * vx;
      }
    }
    for (let t = 0; t < cells.length; t++) {
      const v = cells[t], nx = normals[3 * v], ny = normals[3 * v + 1], nz = normals[3 * v + 2];
      const size = Math.sqrt(nx * nx + ny * ny + nz * nz) || 1, facing = ((x * nx + y * ny + z * nz) / size) * (hasInside || nz > 0 ? 1 : -1);
      light[v] = (1 + (hasInside ? 0.45 : 0.3) * (Math.max(facing, 0) - 1)) * (hasInside && nz < -0.2 * size ? -1 : 1);
    }
  }
  return light;
}

function row(value) {
  const [low, high] = layer.limits;
  if (Number.isNaN(value) || (layer.kind === "p" && value > Math.log10(low))) return NO_VALUE;
  if (layer.kind === "labels" || layer.kind === "levels") return value > 0 ? ((value - 1) % 248) + 1 : NO_VALUE;
  const share = layer.kind === "p" ? (value - Math.log10(low)) / Math.log10(high / low) : high > low ? (value - low) / (high - low) : 0.5;
  return Math.round(254 * Math.min(Math.max(share, 0), 1));
}

function draw() {
  isDue = false;
  const width = (canvas.width = canvas.clientWidth), height = (canvas.height = canvas.clientHeight);
  const sd = Number(byId("sd").value), seen = projected(sd), light = lights(seen);
  const image = pen.createImageData(width, height), rgba = image.data, front = new Float32Array(width * height).fill(-Infinity);
  const isSmooth = layer.kind === "plain" || layer.kind === "signed", { table, significant } = layer;
  const isWithin = new Uint8Array(width * height);
  values = layer.change ? layer.values.map((value, v) => value + sd * layer.change[v]) : layer.values;
  nearest = new Int32Array(width * height).fill(-1);

  function put(pixel, a, b, c, wa, wb, wc) {
    const depth = wa * seen[3 * a + 2] + wb * seen[3 * b + 2] + wc * seen[3 * c + 2];
    if (depth <= front[pixel]) return;
    const v = wa >= wb && wa >= wc ? a : wb >= wc ? b : c, isInside = light[a] < 0 && light[b] < 0 && light[c] < 0;
    const lit = wa * Math.abs(light[a]) + wb * Math.abs(light[b]) + wc * Math.abs(light[c]);
    let value = values ? wa * values[a] + wb * values[b] + wc * values[c] : NaN;
    if (values && (!isSmooth || Number.isNaN(value))) value = values[v];
    const at = 3 * row(value);
    isWithin[pixel] = significant && !isInside && wa * significant[a] + wb * significant[b] + wc * significant[c] >= 0.5;
    const faded = significant && !isWithin[pixel] && at !== 3 * NO_VALUE ? data.faded : 0;
    for (let k = 0; k < 3; k++) {
      const colour = table ? table[at + k] : data.bare[k];
      rgba[4 * pixel + k] = isInside ? data.inside[k] : lit * (colour + faded * (PALE[k] - colour));
    }
    rgba[4 * pixel + 3] = 255;
    front[pixel] = depth;
    nearest[pixel] = isInside ? -1 : v;
  }

  function triangle(a, b, c) {
    const ax = seen[3 * a], ay = seen[3 * a + 1], bx = seen[3 * b], by = seen[3 * b + 1], cx = seen[3 * c], cy = seen[3 * c + 1];
    const area = (bx - ax) * (cy - ay) - (by - ay) * (cx - ax);
    const left = Math.max(0, Math.ceil(Math.min(ax, bx, cx))), right = Math.min(width - 1, Math.max(ax, bx, cx));
    for (let y = Math.max(0, Math.ceil(Math.min(ay, by, cy))); area && y <= Math.min(height - 1, Math.max(ay, by, cy)); y++)
      for (let x = left; x <= right; x++) {
        const wb = ((x - ax) * (cy - ay) - (y - ay) * (cx - ax)) / area, wc = ((y - ay) * (bx - ax) - (x - ax) * (by - ay)) / area;
        if (wb > -1e-6 && wc > -1e-6 && wb + wc < 1 + 1e-6) put(y * width + x, a, b, c, 1 - wb - wc, wb, wc);
      }
  }

  function segment(a, b) {
    const dx = seen[3 * b] - seen[3 * a], dy = seen[3 * b + 1] - seen[3 * a + 1], steps = Math.ceil(Math.hypot(dx, dy)) || 1;
    for (let step = 0; step <= steps; step++)
      for (let dot = 0; dot < 9; dot++) {
        const share = step / steps;
        const x = Math.round(seen[3 * a] + share * dx) + (dot % 3) - 1, y = Math.round(seen[3 * a + 1] + share * dy) + Math.floor(dot / 3) - 1;
        if (x >= 0 && x < width && y >= 0 && y < height) put(y * width + x, a, b, b, 1 - share, share, 0);
      }
  }

  const fill = data.corners === 3 ? triangle : segment;
  for (const { cells } of shown) for (let t = 0; t < cells.length; t += data.corners) fill(cells[t], cells[t + 1], cells[t + 2]);
  for (let p = width; significant && p < width * (height - 1); p++)
    if (!isWithin[p] && nearest[p] >= 0 && (isWithin[p - 1] || isWithin[p + 1] || isWithin[p - width] || isWithin[p + width]))
      rgba.fill(20, 4 * p, 4 * p + 3);
  pen.putImageData(image, 0, 0);
  drawCompass(80, height - 60);
  byId("at").textContent = `${sd.toFixed(1)} SD`;
  document.body.dataset.ready = "yes";
}

function drawCompass(x, y) {
  Object.assign(pen, { font: "12px sans-serif", textAlign: "center", textBaseline: "middle", fillStyle: "#55606e", strokeStyle: "#aab2bd" });
  data.ways.forEach((name, way) => {
    const sign = way % 2 ? -1 : 1, dx = sign * axes[0][way >> 1], dy = -sign * axes[1][way >> 1];
    if (Math.hypot(dx, dy) < 0.4) return;
    pen.beginPath();
    pen.moveTo(x, y);
    pen.lineTo(x + 22 * dx, y + 28 * dy);
    pen.stroke();
    pen.fillText(name, x + 52 * dx, y + 40 * dy);
  });
}

// About the screen's third axis, from axis `from` toward axis `to`.
function turn(from, to, angle) {
  const [a, b] = [axes[from], axes[to]], cos = Math.cos(angle), sin = Math.sin(angle);
  [axes[from], axes[to]] = [a.map((x, k) => cos * x - sin * b[k]), b.map((x, k) => cos * x + sin * a[k])];
}

function words(value) {
  if (Number.isNaN(value)) return "no value";
  if (layer.kind === "p") return `p = ${(10 ** value).toPrecision(2)}`;
  if (layer.kind === "labels" || layer.kind === "levels") return layer.names[value - 1] ?? (value > 0 ? `${value}` : "none");
  const digits = Math.max(0, Math.ceil(-Math.log10(data.layers[byId("map").value].values.step)) - 1); // as were stored
  const rounded = Number(value.toFixed(Math.min(digits, 100)));
  return `${Math.abs(rounded) < 100 ? Number(rounded.toPrecision(3)) : Math.round(rounded)} ${layer.unit}`.trim();
}

function play(wanted) {
  if (wanted === isPlaying) return;
  isPlaying = wanted;
  byId("play").textContent = wanted ? "Pause" : "Play";
  const step = (now) => {
    if (!isPlaying) return;
    byId("sd").value = 2 * Math.sin(now / 600);
    redraw();
    requestAnimationFrame(step);
  };
  requestAnimationFrame(step);
}

let last = null;
canvas.addEventListener("pointerdown", (event) => {
  canvas.setPointerCapture(event.pointerId);
  last = [event.clientX, event.clientY];
});
for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, () => (last = null));
canvas.addEventListener("pointermove", (event) => {
  if (last) {
    turn(2, 0, (event.clientX - last[0]) / 150);
    turn(1, 2, (event.clientY - last[1]) / 150);
    last = [event.clientX, event.clientY];
    redraw();
  }
  const v = last || !values ? -1 : nearest[Math.floor(event.offsetY) * canvas.width + Math.floor(event.offsetX)];
  Object.assign(byId("value").style, { left: `${event.offsetX + 14}px`, top: `${event.offsetY - 26}px` });
  byId("value").textContent = v >= 0 ? words(values[v]) : "";
});
canvas.addEventListener("pointerleave", () => (byId("value").textContent = ""));
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  zoom = Math.min(Math.max(zoom * 1.15 ** -Math.sign(event.deltaY), 0.3), 20);
  redraw();
});
canvas.addEventListener("dblclick", choosePart);
window.addEventListener("resize", redraw);
byId("map").addEventListener("change", chooseMap);
byId("part").addEventListener("change", choosePart);
byId("sd").addEventListener("input", () => (play(false), redraw()));
byId("play").addEventListener("click", () => play(!isPlaying));
choosePart();
chooseMap();
