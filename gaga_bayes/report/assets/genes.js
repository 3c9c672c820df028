// The embedded rows, best first. Fitted rows come before the others, and called rows before the rest of those.
const data = JSON.parse(document.getElementById("gene-data").textContent);
const byId = (id) => document.getElementById(id);

function unpack(text, Kind) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Kind(bytes.buffer);
}

const odds = unpack(data.odds, Float32Array);
const qValue = unpack(data.q, Float32Array);
const noteIndex = unpack(data.note, Uint32Array);
const patternIndex = unpack(data.pattern, Uint16Array);
const patternProbability = unpack(data.patternProbability, Uint16Array);
const folds = unpack(data.folds, Int16Array);
const values = unpack(data.values, Uint8Array);
const ranges = unpack(data.ranges, Float32Array);
const nFitted = odds.length;
const nContrasts = data.levels.length - 1;

// What the table, the volcano and the detail card share. `rows` are those that pass the filters, in the table's order.
const state = { contrast: data.contrast, chosen: 0, rows: [], filtered: false, page: 0, sort: "probability", sign: -1 };

const isCalled = (row) => row < data.nCalls;
const noteOf = (row) => data.notes[noteIndex[row]];
const patternOf = (row) => (row < nFitted ? data.patterns[patternIndex[row]] : "");
const contrastName = (contrast) => `${data.levels[contrast + 1]} over ${data.levels[0]}`;

// `part` is 0 for the median, and 1 and 2 for the ends of the interval.
function foldOf(row, contrast = state.contrast, part = 0) {
  const steps = folds[(row * nContrasts + contrast) * 3 + part];
  return row >= nFitted || steps === -32768 ? NaN : steps * data.foldStep;
}

const whole = (n) => n.toLocaleString("en-US");
const signed = (x) => (Number.isNaN(x) ? "" : x.toFixed(2).replace(/^-0\.00$/, "0.00").replace("-", "−"));
const shareText = (p) => (p > 0.999 ? "> 0.999" : p < 0.001 ? "< 0.001" : p.toFixed(3));
const probabilityText = (row) => (row < nFitted ? shareText(1 / (1 + 10 ** -odds[row])) : "");

function qText(row) {
  if (row >= nFitted) return "";
  const q = qValue[row];
  return q < 1e-30 ? "< 1e-30" : q < 0.001 ? q.toExponential(1) : q.toPrecision(3);
}

function intervalText(row, contrast = state.contrast) {
  if (Number.isNaN(foldOf(row, contrast))) return "";
  return `${signed(foldOf(row, contrast, 1))} to ${signed(foldOf(row, contrast, 2))}`;
}

// Users' text only ever reaches the page through textContent or the canvas.
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text }, className ? { className } : {});
}
