// The volcano, and the card that shows one feature.
const INK = "#1f2933", SOFT = "#56626f", UP = "#c8452f", DOWN = "#2563a8", GREY = "#b4bcc6", FAINT = "#e6e9ed";

function prepare(canvas) {
  const width = canvas.clientWidth, height = canvas.clientHeight, ratio = window.devicePixelRatio || 1;
  canvas.width = Math.max(width * ratio, 1);
  canvas.height = Math.max(height * ratio, 1);
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.font = `12px ${getComputedStyle(canvas).fontFamily}`;
  pen.textBaseline = "middle";
  return { pen, width, height };
}

function scale(low, high, from, to) {
  const margin = (high - low) * 0.06 || 0.5;
  return (x) => from + ((x - low + margin) / (high - low + 2 * margin)) * (to - from);
}

function niceTicks(low, high, most) {
  const rough = (high - low || 1) / most, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step), n = Math.floor(high / step) - first + 1;
  return Array.from({ length: Math.max(n, 0) }, (_, k) => +((first + k) * step).toPrecision(10));
}

function write(pen, text, x, y, align, colour = SOFT, room = Infinity) {
  let shown = text.slice(0, 120);
  while (shown.length > 2 && pen.measureText(shown).width > room) shown = `${shown.slice(0, -2)}…`;
  pen.textAlign = align;
  pen.fillStyle = colour;
  pen.fillText(shown, x, y);
}

function yAxis(pen, ticks, place, left, right, title, middle) {
  for (const tick of ticks) {
    pen.fillStyle = FAINT;
    pen.fillRect(left, Math.round(place(tick)), right - left, 1);
    write(pen, String(tick).replace("-", "−"), left - 6, place(tick), "right");
  }
  pen.save();
  pen.rotate(-Math.PI / 2);
  write(pen, title, -middle, 8, "center", INK);
  pen.restore();
}

function dot(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
}

// Each fitted row's place on the volcano, and the picture without the ring round the chosen one.
const volcano = { x: new Float32Array(nFitted), y: new Float32Array(nFitted), picture: document.createElement("canvas") };

function drawVolcano() {
  const canvas = byId("volcano"), { pen, width, height } = prepare(canvas);
  const left = 50, right = width - 6, bottom = height - 40, bend = (y) => Math.asinh(y / data.oddsAxis.width);
  let reach = 0.1, low = -0.5, high = 2.1;
  for (let row = 0; row < nFitted; row++) {
    if (Number.isNaN(foldOf(row))) continue;
    reach = Math.max(reach, Math.abs(foldOf(row)));
    low = Math.min(low, odds[row]);
    high = Math.max(high, odds[row]);
  }
  const toX = scale(-reach, reach, left, right), bent = scale(bend(low), bend(high), bottom, 10), toY = (y) => bent(bend(y));
  const ticks = data.oddsAxis.ticks.filter((tick) => toY(tick) > 6 && toY(tick) < bottom);
  yAxis(pen, ticks, toY, left, right, "log10 odds of a difference", bottom / 2);
  for (const tick of niceTicks(-reach, reach, width < 450 ? 6 : 10)) {
    write(pen, String(tick).replace("-", "−"), toX(tick), bottom + 11, "center");
  }
  pen.fillStyle = FAINT;
  pen.fillRect(Math.round(toX(0)), 4, 1, bottom - 4);
  write(pen, `log2 fold change, ${contrastName(state.contrast)}`, (left + right) / 2, height - 9, "center", INK, right - left);

  for (let row = 0; row < nFitted; row++) {
    volcano.x[row] = toX(foldOf(row));
    volcano.y[row] = toY(odds[row]);
  }
  const drawn = state.rows.filter((row) => row < nFitted && !Number.isNaN(volcano.x[row])).sort((a, b) => a - b);
  if (state.filtered) {
    pen.fillStyle = FAINT;
    for (let row = 0; row < nFitted; row++) pen.fillRect(volcano.x[row] - 1.5, volcano.y[row] - 1.5, 3, 3);
  }
  const radius = drawn.length < 200 ? 4 : data.nCalls < 2000 ? 2.8 : 1.8;
  pen.globalAlpha = 0.75;
  for (const row of drawn.slice().reverse()) {
    pen.fillStyle = isCalled(row) ? (foldOf(row) < 0 ? DOWN : UP) : drawn.length < 200 ? SOFT : GREY;
    if (!isCalled(row) && drawn.length > 20000) pen.fillRect(volcano.x[row] - 1.2, volcano.y[row] - 1.2, 2.4, 2.4);
    else dot(pen, volcano.x[row], volcano.y[row], isCalled(row) || drawn.length < 200 ? radius : 1.8);
  }
  pen.globalAlpha = 1;
  nameBest(pen, drawn.slice(0, 10).filter((row) => state.filtered || isCalled(row)), left, right);
  Object.assign(volcano.picture, { width: canvas.width, height: canvas.height }).getContext("2d").drawImage(canvas, 0, 0);
  markChosen();
}

// A name goes beside its point if it covers no other name or named point, and is left out otherwise. The best is
// always named, so in a crowd it goes above its point.
function nameBest(pen, rows, left, right) {
  pen.font = pen.font.replace("12px", "11px");
  const taken = rows.map((row) => [volcano.x[row] - 3, volcano.x[row] + 3, volcano.y[row]]);
  for (const row of rows) {
    const length = Math.min(pen.measureText(data.ids[row]).width, 120), x = volcano.x[row];
    let y = volcano.y[row];
    let start = (foldOf(row) < 0 ? [x - 9 - length, x + 9] : [x + 9, x - 9 - length]).find(
      (at) => at > left && at + length < right && !taken.some(([a, b, c]) => at < b && at + length > a && Math.abs(y - c) < 11),
    );
    if (start === undefined && row !== rows[0]) continue;
    if (start === undefined) [start, y] = [Math.max(left, Math.min(x - length / 2, right - length)), y - 14];
    taken.push([start, start + length, y]);
    pen.fillStyle = "#fffc";
    pen.fillRect(start - 1, y - 6, length + 2, 12);
    write(pen, data.ids[row], start, y, "left", INK, 120);
  }
}

function markChosen() {
  const canvas = byId("volcano"), { pen, width, height } = prepare(canvas), row = state.chosen;
  pen.drawImage(volcano.picture, 0, 0, width, height);
  if (row >= nFitted || Number.isNaN(volcano.x[row])) return;
  pen.strokeStyle = INK;
  pen.lineWidth = 1.8;
  pen.beginPath();
  pen.arc(volcano.x[row], volcano.y[row], 6.5, 0, 2 * Math.PI);
  pen.stroke();
}

// The row nearest to a pointer event, or -1. Rows that pass the filters come first.
function pointAt(event) {
  const box = byId("volcano").getBoundingClientRect(), x = event.clientX - box.left, y = event.clientY - box.top;
  for (const rows of [state.rows, odds.keys()]) {
    let nearest = -1, least = 14 ** 2;
    for (const row of rows) {
      const distance = (volcano.x[row] - x) ** 2 + (volcano.y[row] - y) ** 2;
      if (distance < least) [nearest, least] = [row, distance];
    }
    if (nearest >= 0) return nearest;
  }
  return -1;
}

function drawValues(row) {
  const { pen, width, height } = prepare(byId("values")), nEmbedded = ranges.length / 2, n = data.codes.length;
  if (row >= nEmbedded) {
    const reason = nEmbedded ? `Values are kept for the best ${whole(nEmbedded)} only.` : "The values are not in this report.";
    write(pen, row >= nFitted ? "This feature was not fitted." : reason, width / 2, height / 2, "center");
    return;
  }
  const low = ranges[2 * row], high = ranges[2 * row + 1], left = 52, lane = (width - left) / data.levels.length;
  const slanted = lane < 90 && data.levels.some((level) => pen.measureText(level).width > lane - 4);
  const bottom = height - (slanted ? 56 : 22), toY = scale(low, high, bottom, 6);
  yAxis(pen, niceTicks(low, high, 8), toY, left, width, "log2 value", bottom / 2);
  data.levels.forEach((level, group) => {
    const steps = values.subarray(row * n, (row + 1) * n).filter((step, j) => data.codes[j] === group && step < 255);
    const own = Array.from(steps, (step) => low + (step / 254) * (high - low));
    const centre = left + (group + 0.5) * lane, spread = Math.min(lane * 0.55, 60, 8 * own.length);
    pen.globalAlpha = 0.75;
    pen.fillStyle = data.colours[group % data.colours.length];
    own.forEach((value, k) => dot(pen, centre + (((0.2 + k * 0.618) % 1) - 0.5) * spread, toY(value), n > 200 ? 1.8 : 3.4));
    pen.globalAlpha = 1;
    pen.fillStyle = INK;
    if (own.length) pen.fillRect(centre - spread / 2 - 4, toY(own.reduce((a, b) => a + b) / own.length) - 0.75, spread + 8, 1.5);
    else write(pen, "none", centre, bottom - 10, "center");
    pen.save();
    pen.translate(centre, bottom + (slanted ? 5 : 12));
    if (slanted) pen.rotate(-Math.PI / 4);
    write(pen, level, 0, 0, slanted ? "right" : "center", INK, slanted ? 68 : lane - 4);
    pen.restore();
  });
}

function showDetail() {
  const row = state.chosen, fitted = row < nFitted;
  byId("detail-name").textContent = data.ids[row];
  byId("detail-about").textContent = data.annotations.map((column) => column.texts[row]).filter(Boolean).join(" · ");
  byId("detail-call").textContent = isCalled(row) ? "called" : fitted ? "not called" : "not fitted";
  byId("detail-call").className = `verdict ${isCalled(row) ? "good" : "none"}`;
  const facts = [["Probability", probabilityText(row)], ["q-value", qText(row)], ["Note", noteOf(row)]];
  if (fitted && nContrasts > 1) facts.push(["Pattern", `${patternOf(row)} (${shareText(patternProbability[row] / 1e4)})`]);
  for (let contrast = 0; contrast < nContrasts; contrast++) {
    const interval = intervalText(row, contrast);
    facts.push([`log2 ${contrastName(contrast)}`, interval && `${signed(foldOf(row, contrast))} (${interval})`]);
  }
  const pairs = facts.filter(([, value]) => value).flatMap(([name, value]) => [element("dt", name), element("dd", value)]);
  byId("detail-facts").replaceChildren(...pairs);
  drawValues(row);
}
