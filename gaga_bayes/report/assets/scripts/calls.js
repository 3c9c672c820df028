// The charts of one comparison's calls: the volcano, the fold change by level, and the heatmap.
const MOST_IN_HEATMAP = 500;
const changeTitle = (c) => (c.directed ? `log2 ${c.folds[0].title}` : `largest log2 fold change against ${data.levels[0]}`);

// Dots for `rows`, coloured by their calls, over faint ones for the rest.
function callChart(c, rows, xOf, yOf, nLabels) {
  const few = rows.length < 200, listed = new Uint8Array(allRows.length);
  const dots = (colour, label, size, more) => ({ kind: "dots", colour, label, size, rows: [], x: [], y: [], ...more });
  const size = few ? 3.6 : c.nCalls < 2000 ? 2.6 : 1.7;
  const others = dots(colours.faint, "not in the list", 1.5, { faint: true, opacity: 1 });
  const uncalled = dots(few ? colours.soft : colours.grey, "not called", few ? size : 1.7);
  const [up, down] = c.directed ? [dots(colours.up, c.up, size), dots(colours.down, c.down, size)] : [dots(colours.called, "called", size)];
  for (const row of rows) listed[row] = 1;
  const labels = [], narrowed = rows.length < allRows.length;
  for (const row of c.ranking) {
    const x = xOf(row), y = yOf(row);
    if (Number.isNaN(x + y)) continue;
    const layer = !listed[row] ? others : !c.isCalled(row) ? uncalled : down && c.change(row) < 0 ? down : up;
    layer.rows.push(row);
    layer.x.push(x);
    layer.y.push(y);
    if (listed[row] && labels.length < nLabels && (narrowed || c.isCalled(row))) labels.push({ x, y, text: labelOf(row) });
  }
  return { layers: [others, uncalled, down, up].filter((layer) => layer?.rows.length), labels };
}

// A test with no one fold change is drawn against the level.
const volcanoX = (c, row) => (c.folds.length ? c.change(row) : data.level[row]);

function volcanoChart(c, rows) {
  const { layers, labels } = callChart(c, rows, (row) => volcanoX(c, row), (row) => c.odds[row], 10);
  const y = { label: "log10 odds of a difference", scale: "odds", include: [-0.5, 2.1] };
  if (!c.folds.length) return { x: { label: data.levelName }, y, layers, labels };
  const reach = Math.max(...extent({ margin: 0 }, layers.map(({ x }) => x)).map(Math.abs));
  return { x: { label: changeTitle(c), include: [-reach, reach] }, y, layers: [{ kind: "rules", x: [0], colour: colours.faint, size: 1 }, ...layers], labels };
}

function levelChart(c) {
  if (!c.folds.length) return { message: "This test has no single fold change." };
  const { layers, labels } = callChart(c, allRows, (row) => data.level[row], (row) => c.change(row), 6);
  return { x: { label: data.levelName }, y: { label: changeTitle(c) }, layers: [...layers, { kind: "rules", y: [0], colour: colours.ink, size: 0.6 }], labels };
}

// The places and names of the runs of equal entries.
function runsOf(names) {
  const starts = [...names.keys()].filter((k) => names[k] !== names[k - 1]);
  return starts.map((start, k) => ({ name: names[start], start, end: starts[k + 1] ?? names.length }));
}

const runAxis = (runs, limits) => ({ limits, ticks: runs.map(({ start, end }) => (start + end) / 2), names: runs.map(({ name }) => name) });

function heatmapChart(c) {
  const cells = cellsOf(c.layout), samples = cells.flatMap((cell) => cell.samples), lines = [];
  for (const row of c.ranking) {
    if (!c.isCalled(row) || lines.length === MOST_IN_HEATMAP) break;
    const values = c.valuesOf(row);
    if (!values) continue;
    const centre = mean(values), means = cells.map((cell) => mean(cell.samples.map((j) => values[j])) - centre || 0);
    const peaks = c.directed ? [Math.sign(c.change(row)) || 0, 0] : [Math.max(...means), Math.min(...means)].map((peak) => means.indexOf(peak));
    lines.push({ row, values: samples.map((j) => values[j] - centre), keys: [c.directed ? 0 : c.pattern[row], ...peaks] });
  }
  if (!lines.length) return { message: c.nCalls ? "The values are not in this report." : "No feature is called." };
  lines.sort((a, b) => a.keys.map((key, k) => key - b.keys[k]).find(Boolean) ?? 0);

  const values = Float32Array.from(lines.flatMap((line) => line.values)), rows = lines.map(({ row }) => row);
  const sizes = values.filter((value) => !Number.isNaN(value)).map(Math.abs).sort(), limit = +sizes[Math.floor(0.98 * sizes.length)].toPrecision(2) || 1;
  const kindOf = (row) => (!c.directed ? (c.hasPatterns ? readable(c.patternOf(row)) : "") : c.change(row) < 0 ? "down" : c.change(row) > 0 ? "up" : "");
  const kinds = runsOf(rows.map(kindOf)), groups = runsOf(cells.flatMap((cell) => cell.samples.map(() => cell.name)));
  return {
    x: { ...runAxis(groups, [0, samples.length]), label: c.layout.x.levels ? "" : `samples by ${c.layout.x.name}` },
    y: runAxis(rows.length <= 22 ? rows.map((row, k) => ({ name: labelOf(row), start: k, end: k + 1 })) : kinds.filter(({ start, end }) => end - start > 0.035 * rows.length), [rows.length, 0]),
    layers: [
      { kind: "cells", values, rows, low: -limit, high: limit, palette: colours.diverging, label: "log2, less the feature's mean", row_names: rows.map(fullName), column_names: samples.map((j) => data.samples[j]) },
      { kind: "rules", x: groups.length <= 20 ? groups.slice(1).map(({ start }) => start) : [], colour: "#ffffff", size: 2 },
      { kind: "rules", y: kinds.slice(1).map(({ start }) => start), colour: colours.ink, size: kinds.length > 30 ? 0.2 : 0.7 },
    ],
  };
}
