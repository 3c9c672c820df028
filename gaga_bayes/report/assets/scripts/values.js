// The chart of one feature's values: by group, as lines, or against a covariate.
const MOST_NAMED_SAMPLES = 20;
const jitter = (k, n) => (n > 1 ? ((0.2 + k * 0.618) % 1) - 0.5 : 0);

function sampleLayers(samples, xs, values, colour, label) {
  const part = (kind, missing) => {
    const own = [...samples.keys()].filter((k) => Number.isNaN(values[samples[k]]) === missing);
    const names = own.map((k) => `${data.samples[samples[k]]}: ${valueText(values[samples[k]])}`);
    return { kind, colour, names, x: own.map((k) => xs[k]), ...(missing ? {} : { y: own.map((k) => values[samples[k]]), label }) };
  };
  return [{ ...part("dots", false), size: data.samples.length > 200 ? 1.8 : 3.4 }, part("gaps", true)];
}

// Counts are plotted by the log2 of half a count more.
function valueText(value) {
  if (Number.isNaN(value)) return "no value";
  const count = Math.max(2 ** value - data.halfCount, 0);
  return !data.halfCount ? signed(value) : count < 10 ? count.toFixed(1) : whole(Math.round(count.toPrecision(3)));
}

function countAxis(label, values) {
  const [low, high] = extent({ margin: 0.15 }, [values]), ends = [low, high].map((end) => Math.log10(Math.max(2 ** end - data.halfCount, 1)));
  const counts = [0, ...(ends[1] > ends[0] ? tickValues({ scale: "log" }, ...ends, 9) : [1])].filter((count) => Math.log2(count + data.halfCount) > low);
  const ticks = counts.map((count) => Math.log2(count + data.halfCount));
  return { label: label.replace("log2 ", ""), ticks, names: counts.map((count) => tickName({}, count)), include: ticks, grid: true };
}

// Few samples each have a place of their own, under their name.
function groupChart(layout, values) {
  const cells = cellMeans(layout, values), byName = values.length <= MOST_NAMED_SAMPLES, ticks = [];
  const layers = cells.flatMap(({ samples, name, at, mean: centre, reach }, k) => {
    const spread = Math.min(0.6, 0.08 * samples.length), first = ticks.length + 0.6 * k;
    const xs = samples.map((_, i) => (byName ? first + i : k + spread * jitter(i, samples.length)));
    const x = byName ? [first - 0.4, xs.at(-1) + 0.4] : [k - 0.38, k + 0.38], colour = groupColour(at);
    ticks.push(...(byName ? samples.map((j, i) => [xs[i], data.samples[j]]) : [[k, name]]));
    return [
      { kind: "band", x, y: [centre - reach, centre - reach], y2: [centre + reach, centre + reach], colour, opacity: 0.15 },
      ...sampleLayers(samples, xs, values, colour, byName && name),
      { kind: "line", x, y: [centre, centre], colour: colours.ink },
    ];
  });
  return { x: { ticks: ticks.map(([at]) => at), names: ticks.map(([, name]) => name), margin: 0.02 }, layers };
}

function seriesOf({ series }) {
  const samplesOf = (line) => [...data.samples.keys()].filter((j) => (series?.values[j] ?? 0) === line);
  return (series?.levels ?? [""]).map((name, line) => ({ name, line, samples: samplesOf(line), colour: groupColour(line) }));
}

// Each series' means, joined. Lines that are not parallel are an interaction.
function linesChart(layout, values) {
  const cells = cellMeans(layout, values), places = [...new Set(layout.x.values)].sort((a, b) => a - b), series = seriesOf(layout);
  const room = (0.16 * (places.at(-1) - places[0])) / Math.max(places.length - 1, 1) / Math.max(series.length - 1, 1);
  const layers = series.flatMap(({ name, line, colour }) => {
    const own = cells.filter((cell) => cell.line === line), shift = room * (line - (series.length - 1) / 2), x = own.map(({ at }) => at + shift);
    const xs = own.flatMap(({ samples }, k) => samples.map((_, i) => x[k] + 0.7 * room * jitter(i, samples.length)));
    return [
      { kind: "segments", x, y: own.map((cell) => cell.mean - cell.reach), y2: own.map((cell) => cell.mean + cell.reach), colour, size: 7, opacity: 0.2 },
      { kind: "line", x, y: own.map((cell) => cell.mean), colour },
      ...sampleLayers(own.flatMap((cell) => cell.samples), xs, values, colour, name),
    ];
  });
  return { x: { label: layout.x.name, margin: 0.1, ...(layout.x.levels ? { ticks: places, names: places.map((at) => layout.x.levels[at]) } : {}) }, layers };
}

function slopeChart(layout, values) {
  const xs = layout.x.values;
  const layers = seriesOf(layout).flatMap(({ name, samples, colour }) => {
    const own = samples.map((j) => xs[j]);
    const { at, reach } = straightLine(layout, samples, values), low = Math.min(...own), high = Math.max(...own);
    const x = Array.from({ length: 21 }, (_, k) => low + (k / 20) * (high - low));
    const points = sampleLayers(samples, own, values, colour, name);
    if (layout.kind === "scatter") return points;
    return [
      { kind: "band", x, y: x.map((v) => at(v) - reach(v)), y2: x.map((v) => at(v) + reach(v)), colour, opacity: 0.15 },
      ...points,
      { kind: "line", x, y: x.map(at), colour: layout.series ? colour : colours.ink },
    ];
  });
  return { x: { label: layout.x.name }, layers };
}

function valuesChart(c, row) {
  const values = c.valuesOf(row);
  if (!values) return { message: isFitted(row) ? "Its values are not in this report." : "It has no values to show." };
  const chart = { groups: groupChart, lines: linesChart, slope: slopeChart, scatter: slopeChart }[c.layout.kind](c.layout, values);
  const gaps = values.some(Number.isNaN);
  if (gaps) chart.layers.push({ kind: "gaps", x: [], colour: colours.soft, label: "no value" });
  return { ...chart, y: { ...(data.halfCount ? countAxis(c.layout.unit, values) : { label: c.layout.unit }), margin: gaps ? 0.13 : 0.06 } };
}

// What the plotted points alone give for the fold change, or NaN if it is not a simple reading of them.
function plainChange(c, row) {
  const values = c.valuesOf(row), { layout } = c, { kind, x, series } = layout;
  const pair = c.foldOf(row)?.pair ?? (!layout.averaged && x.levels?.length === 2 && [0, 1]);
  if (!values || series?.halved || (!layout.averaged && series.levels.length > 2) || !(pair || kind === "slope")) return NaN;
  const cells = cellMeans(layout, values), meanAt = (line, at) => cells.find((cell) => cell.line === line && cell.at === at)?.mean;
  const changes = seriesOf(layout).map(({ line, samples }) => (pair ? meanAt(line, pair[1]) - meanAt(line, pair[0]) : straightLine(layout, samples, values).slope));
  return layout.averaged ? changes.reduce((sum, change) => sum + change) / changes.length : changes[1] - changes[0];
}
