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

const valueText = (value) => (Number.isNaN(value) ? "no value" : signed(value));

// Few samples each have a place of their own, under their name.
function groupChart(layout, values) {
  const cells = cellMeans(cellsOf(layout), values), byName = values.length <= MOST_NAMED_SAMPLES, ticks = [];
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

const seriesOf = (layout) => (layout.series?.levels ?? [""]).map((name, line) => ({ name, line, colour: groupColour(line) }));

// Each series' means, joined. Lines that are not parallel are an interaction.
function linesChart(layout, values) {
  const cells = cellMeans(cellsOf(layout), values), places = [...new Set(layout.x.values)].sort((a, b) => a - b), series = seriesOf(layout);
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
  const layers = seriesOf(layout).flatMap(({ name, line, colour }) => {
    const samples = [...xs.keys()].filter((j) => (layout.series?.values[j] ?? 0) === line), own = samples.map((j) => xs[j]);
    const { at, reach } = straightLine(samples, xs, values), low = Math.min(...own), high = Math.max(...own);
    const x = Array.from({ length: 21 }, (_, k) => low + (k / 20) * (high - low));
    return [
      { kind: "band", x, y: x.map((v) => at(v) - reach(v)), y2: x.map((v) => at(v) + reach(v)), colour, opacity: 0.15 },
      ...sampleLayers(samples, own, values, colour, name),
      { kind: "line", x, y: x.map(at), colour: layout.series ? colour : colours.ink },
    ];
  });
  return { x: { label: layout.x.name }, layers };
}

function valuesChart(c, row) {
  const values = c.valuesOf(row);
  if (!values) return { message: isFitted(row) ? "Its values are not in this report." : "It has no values to show." };
  const chart = { groups: groupChart, lines: linesChart, slope: slopeChart }[c.layout.kind](c.layout, values);
  const gaps = values.some(Number.isNaN);
  if (gaps) chart.layers.push({ kind: "gaps", x: [], colour: colours.soft, label: "no value" });
  return { ...chart, y: { label: data.unit, margin: gaps ? 0.13 : 0.06 } };
}

// What the plotted points alone give for the fold change, or NaN.
function plainChange(c, row) {
  const values = c.valuesOf(row), pair = c.foldOf(row)?.pair;
  if (!values || !pair) return NaN;
  const [first, second] = pair.map((group) => cellMeans(cellsOf(c.layout), values).find(({ at }) => at === group).mean);
  return second - first;
}
