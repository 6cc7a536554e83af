// Plays the run that _replay.py describes. Each picture depends on the time alone, so the slider
// can go anywhere. Names reach the page only through textContent and fillText.
"use strict";
const element = (id) => document.getElementById(id);
const run = JSON.parse(element("run").textContent);
const HOP = 0.3, LINGER = 1.2; // seconds on the screen: the least for a hop, and for a death mark
const TRAIL = 40, MOST_DRAWN = 1500, MOST_CAPTIONS = 6, DELIVERED = 0, INK = "#333", ALARM = "#B2182B";
const ticksPerSecond = run.ticks / run.duration;
const state = { now: 0, speed: 1, timer: null, scale: 1, left: 0, height: 0 };

// How many of the sorted rows lie at or before a time.
function countUpTo(rows, time, timeOf = (row) => row[0]) {
  let low = 0, high = rows.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (timeOf(rows[middle]) <= time) low = middle + 1; else high = middle;
  }
  return low;
}

const number = (x) => x.toLocaleString("en", { maximumSignificantDigits: 3 });
const known = (point) => point && point[0] !== null && point[1] !== null;
const onScreen = ([x, y]) => [state.left + x * state.scale, state.height - y * state.scale];
const place = (node) => onScreen(run.nodes[node]);
const between = (a, b, share) => a.map((value, i) => value + (b[i] - value) * share);
const roundDown = (x) => [5, 2, 1].map((k) => k * 10 ** Math.floor(Math.log10(x))).find((k) => k <= x);
const longestDelay = (rows) => rows.reduce((most, row) => Math.max(most, (row[1] ?? 0) - row[0]), 0);
const slowest = Math.max(longestDelay(run.packets), longestDelay(run.messages));
const mostHops = run.packets.reduce((most, row) => Math.max(most, row.length - 4), 1);

function cleared(canvas, height) {
  const ratio = window.devicePixelRatio || 1, pen = canvas.getContext("2d");
  canvas.style.height = `${height}px`;
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = height * ratio;
  pen.scale(ratio, ratio);
  return Object.assign(pen, { font: "12px system-ui, sans-serif", lineJoin: "round" });
}

function stroke(pen, lines, colour, width, dashes = []) {
  pen.beginPath();
  for (const points of lines) points.forEach((point, i) => (i ? pen.lineTo(...point) : pen.moveTo(...point)));
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).setLineDash(dashes);
  pen.stroke();
  pen.setLineDash([]);
}

function disc(pen, [x, y], radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: colour }).fill();
}

function cross(pen, [x, y], size, colour) {
  stroke(pen, [[[x - size, y - size], [x + size, y + size]], [[x - size, y + size], [x + size, y - size]]], colour, 2.2);
}

function caption(pen, text, [x, y], colour, textAlign = "center") {
  const short = text.length > 24 ? `${text.slice(0, 23)}…` : text;
  Object.assign(pen, { textAlign, strokeStyle: "#fff", lineWidth: 3, fillStyle: colour });
  pen.strokeText(short, x, y);
  pen.fillText(short, x, y);
}

function drawSite(pen) {
  if (run.area) {
    const [[x0, y0], [x1, y1]] = run.area.map(onScreen);
    Object.assign(pen, { fillStyle: "#f7f7f5" }).fillRect(x0, y0, x1 - x0, y1 - y0);
  }
  stroke(pen, run.obstacles.map((shape) => shape.map(onScreen)), "#999", 1);
  Object.assign(pen, { fillStyle: "#d6d6d6" }).fill();
  stroke(pen, run.walls.map((shape) => shape.map(onScreen)), "#5b4636", run.walls.length < 200 ? 3 : 1);
  const parents = [...run.parents];
  for (const [time, node, parent] of run.routes) if (time <= state.now) parents[node] = parent;
  const routes = parents.flatMap((parent, node) => (parent < 0 ? [] : [[place(node), place(parent)]]));
  stroke(pen, routes, "#8fb3cc", 1.2, [3, 3]);
  const metres = roundDown((run.size[0] * run.metresPerStep) / 6), bottom = state.height + 9;
  const end = state.left + 2 + (metres / run.metresPerStep) * state.scale;
  stroke(pen, [[[state.left + 2, bottom], [end, bottom]]], INK, 2);
  caption(pen, `${number(metres)} m`, [end + 5, bottom + 4], INK, "left");
}

function drawNodes(pen, down) {
  const size = Math.max(1.5, Math.min(6, 60 / Math.sqrt(run.nodes.length)));
  const outlines = { s: [[0, -1.1], [1, 0.8], [-1, 0.8]], r: [[0, -1], [1, 0], [0, 1], [-1, 0]] };
  outlines.k = [...Array(10).keys()].map((i) => [Math.sin, (a) => -Math.cos(a)].map((f) => f((i * Math.PI) / 5) * (i % 2 ? 0.8 : 2)));
  run.nodes.forEach((_, node) => {
    const [x, y] = place(node), role = run.roles[node], radius = role === "k" ? 6 : size;
    const points = outlines[role].map(([dx, dy]) => [x + dx * radius, y + dy * radius]);
    stroke(pen, [[...points, points[0]]], down.has(node) ? "#bbb" : INK, 1.5);
    Object.assign(pen, { fillStyle: down.has(node) ? "#ddd" : { s: "#595959", r: "#fff", k: "#000" }[role] }).fill();
    if (down.has(node)) cross(pen, [x, y], radius + 3, ALARM);
    if (run.names && (run.names.length <= 70 || down.has(node))) {
      const text = run.names[node] + (down.has(node) ? " is down" : "");
      caption(pen, text, [x, y - radius * (role === "k" ? 2 : 1) - 6], down.has(node) ? ALARM : "#555");
    }
  });
}

// Real hops take milliseconds, so each is slowed until it can be seen.
function drawTraffic(pen, rows, colour) {
  const hop = HOP * state.speed * ticksPerSecond, linger = LINGER * state.speed * ticksPerSecond;
  const last = countUpTo(rows, state.now), deaths = [];
  const first = countUpTo(rows, state.now - Math.max(slowest, hop * mostHops) - linger - 1);
  for (let i = last - 1, drawn = 0; i >= first && drawn < MOST_DRAWN; i--) {
    const [start, arrival, fate, ...way] = rows[i];
    const hops = way.length - 1, length = Math.max((arrival ?? start) - start, hop * Math.max(hops, 1));
    const share = (state.now - start) / length, { name, colour: cause } = run.fates[fate];
    if (way[1] === -1 || !run.network) { // a broadcast, or a reading of a tracked log
      if (share >= 1) continue;
      pen.beginPath();
      pen.arc(...place(way[0]), 6 + (run.network ? 26 : 8) * share, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: colour, lineWidth: 1.2, globalAlpha: 1 - share }).stroke();
    } else {
      const reach = name === "lost" ? hops - 0.5 : name === "node down" ? hops - 0.1 : hops;
      const gone = Math.max(0, Math.min(share * hops, reach)), leg = Math.min(Math.floor(gone), hops);
      const point = between(place(way[leg]), place(way[Math.min(leg + 1, hops)]), gone - leg);
      const since = state.now - start - (hops ? (length * reach) / hops : 0);
      if (since < 0) disc(pen, point, 3, colour);
      else if (fate !== DELIVERED && name !== "in flight" && since < linger) {
        pen.globalAlpha = 1 - (0.8 * since) / linger;
        cross(pen, point, 4, cause);
        if (name !== "node down") deaths.push([name, [point[0], point[1] + 17], cause]);
      } else continue;
    }
    pen.globalAlpha = 1;
    drawn++;
  }
  const apart = ([, a], [, b]) => Math.abs(a[0] - b[0]) > 70 || Math.abs(a[1] - b[1]) > 16;
  const captions = deaths.reverse().reduce((kept, death) => (kept.every((other) => apart(death, other)) ? [...kept, death] : kept), []);
  for (const death of captions.slice(0, MOST_CAPTIONS)) caption(pen, ...death);
}

function drawDots(pen, clouds, radius, colour, alpha) {
  const [, points] = clouds[countUpTo(clouds, state.now) - 1] ?? [0, []];
  pen.globalAlpha = alpha;
  for (const point of points.filter(known)) disc(pen, onScreen(point), radius, colour);
  pen.globalAlpha = 1;
}

function drawTracks(pen, report) {
  const trail = (rows) => [rows.slice(Math.max(0, report - TRAIL), report + 1).filter(known).map(onScreen)];
  drawDots(pen, run.beliefs, 3, "#44AA99", 0.6);
  for (const { tracks, clouds, colour } of run.filters.filter((filter) => filter.shown)) {
    drawDots(pen, clouds, 1.5, colour, 0.45);
    for (const track of tracks.filter((rows) => known(rows[report]))) {
      const [, , long, short, angle] = track[report], point = onScreen(track[report]);
      stroke(pen, trail(track), `${colour}90`, 1.2);
      pen.beginPath();
      pen.ellipse(...point, long * state.scale, short * state.scale, (-angle * Math.PI) / 180, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: colour, lineWidth: 1.8 }).stroke();
      disc(pen, point, 3.5, colour);
    }
  }
  run.truth.forEach((path, tag) => {
    const seen = known(path[report]), point = seen ? path[report] : run.filters[0].tracks[tag][report];
    if (!known(point)) return;
    const [x, y] = onScreen(point);
    stroke(pen, trail(path), "#000", 1.8);
    if (seen) disc(pen, [x, y], 6, "#fff"), disc(pen, [x, y], 4.5, "#000");
    if (run.tags.length > 1) caption(pen, run.tags[tag], [x + 8, y + 14], "#000", "left");
  });
}

function drawChart() {
  const canvas = element("chart"), pen = cleared(canvas, 84), width = canvas.clientWidth;
  const shown = run.filters.filter((filter) => filter.shown);
  const top = Math.max(1e-9, ...shown.map((filter) => Math.max(...filter.errors)));
  const x = (time) => (time / run.ticks) * width;
  for (const { errors, colour } of shown) {
    const points = errors.flatMap((error, i) => (error === null ? [] : [[x(run.times[i]), 82 - (error / top) * 64]]));
    stroke(pen, [points], colour, 1.1);
  }
  stroke(pen, [[[0, 83], [width, 83]]], "#bbb", 1);
  stroke(pen, [[[x(state.now), 16], [x(state.now), 84]]], "#000", 1);
  caption(pen, `${run.scored ? "Error" : "Stated error"}, 0 to ${number(top)} m`, [2, 12], "#555", "left");
}

function tagged(tag, text, color = "") {
  const made = Object.assign(document.createElement(tag), { textContent: text });
  made.style.color = color;
  return made;
}

function describe(report, down) {
  element("time").value = state.now / ticksPerSecond;
  element("clock").textContent = `${(state.now / ticksPerSecond).toFixed(run.duration < 10 ? 3 : 1)} s`;
  for (const { readout, errors } of run.filters) readout.textContent = errors[report] == null ? "" : ` ${number(errors[report])} m`;
  const counts = run.fates.filter((fate) => fate.counts).flatMap(({ name, colour, counts }) => {
    const entry = tagged("span", ` ${(counts[report] ?? 0).toLocaleString("en")} ${run.network || name !== "delivered" ? name : "heard"}`);
    entry.prepend(tagged("b", "■", colour));
    return entry;
  });
  const failed = run.names && down.size <= 8 ? [...down].map((node) => run.names[node]).join(", ") : `${down.size} nodes`;
  element("status").replaceChildren(...counts, ...(down.size ? [tagged("span", `Down: ${failed}`, ALARM)] : []));
}

function draw() {
  const canvas = element("map"), width = canvas.clientWidth;
  state.scale = Math.min(width / run.size[0], 460 / run.size[1]);
  state.left = (width - run.size[0] * state.scale) / 2;
  state.height = run.size[1] * state.scale + 14;
  const pen = cleared(canvas, Math.ceil(state.height) + 20);
  const report = countUpTo(run.times, state.now + 0.5, (time) => time) - 1;
  const isOn = ([start, end]) => start <= state.now && (state.now < (end ?? Infinity) || end >= run.ticks);
  const down = new Set(run.outages.filter(isOn).map((outage) => outage[2]));
  drawSite(pen);
  drawTraffic(pen, run.packets, "#4a86ad");
  drawTraffic(pen, run.messages, "#E69F00");
  drawNodes(pen, down);
  drawTracks(pen, report);
  drawChart();
  describe(report, down);
}

function seek(seconds) {
  state.now = Math.max(0, Math.min(seconds * ticksPerSecond, run.ticks));
  draw();
}

function setPlaying(playing) {
  clearInterval(state.timer);
  element("play").textContent = playing ? "Pause" : "Play";
  if (playing && state.now >= run.ticks) state.now = 0;
  let before = performance.now();
  const advance = () => {
    const elapsed = Math.min(performance.now() - before, 250) / 1000;
    before = performance.now();
    seek(state.now / ticksPerSecond + elapsed * state.speed);
    if (state.now >= run.ticks) setPlaying(false);
  };
  state.timer = playing ? setInterval(advance, 33) : null;
}

function keyText() {
  const part = (rows, all, what) => (rows.length < all ? ` ${rows.length.toLocaleString("en")} of the ${all.toLocaleString("en")} ${what} are drawn, chosen at random.` : "");
  return [
    run.network ? "▲ sensor, ◇ relay, ★ sink. Blue dots are packets, slowed so that each hop shows; a cross is where one died." : "▲ sensor. A ring is a reading.",
    run.scored ? " The black dot is the truth." : "",
    " Each filter shows its 95% ellipse.",
    run.messages.length ? " Orange dots are messages of node programs, and rings are their broadcasts." : "",
    run.beliefs.length ? " Green dots are the nodes' own estimates." : "",
    part(run.packets, run.allPackets, "samples"),
    part(run.messages, run.allMessages, "messages"),
  ].join("");
}

for (const filter of run.filters) {
  const box = Object.assign(document.createElement("input"), { type: "checkbox", checked: filter.shown });
  box.onchange = () => ((filter.shown = box.checked), draw());
  box.style.accentColor = filter.colour;
  filter.readout = tagged("span", "");
  element("filters").appendChild(tagged("label", "")).append(box, tagged("b", filter.name, filter.colour), filter.readout);
}
state.speed = roundDown(run.duration / 40);
for (const factor of [0.01, 0.1, 0.25, 0.5, 1, 2, 5]) {
  element("speed").add(new Option(`${number(state.speed * factor)}×`, state.speed * factor, false, factor === 1));
}
element("key").textContent = keyText();
element("time").max = run.duration;
element("time").oninput = (event) => seek(Number(event.target.value));
element("speed").onchange = (event) => ((state.speed = Number(event.target.value)), draw());
element("play").onclick = () => setPlaying(state.timer === null);
element("chart").onclick = (event) => seek((event.offsetX / event.target.clientWidth) * run.duration);
window.onresize = draw;
seek(Number(new URLSearchParams(location.hash.slice(1)).get("t")) || 0);
