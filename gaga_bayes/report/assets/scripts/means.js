// What the card says of the plotted points themselves. The model's own numbers all come from the gene table.
function mean(values) {
  const seen = values.filter((value) => !Number.isNaN(value));
  return seen.reduce((sum, value) => sum + value, 0) / seen.length;
}

// A layout's samples, split by its series and then along its x.
function cellsOf({ x, series }) {
  const cells = new Map();
  data.samples.forEach((_, j) => {
    const at = x.values[j], line = series?.values[j] ?? 0, key = `${line} ${at}`;
    const name = [series?.levels[line], x.levels?.[at]].filter(Boolean).join(", ");
    if (!cells.has(key)) cells.set(key, { at, line, name, samples: [] });
    cells.get(key).samples.push(j);
  });
  return [...cells.values()].sort((a, b) => a.line - b.line || a.at - b.at);
}

// Each cell's weighted mean, taken on the scale on which the model takes it, with a t interval from the pooled spread.
function cellMeans(layout, values) {
  let squares = 0, freedom = -layout.spent;
  const found = cellsOf(layout).map((cell) => {
    const seen = cell.samples.filter((j) => !Number.isNaN(values[j])), sum = (term) => seen.reduce((total, j) => total + data.weights[j] * term(values[j]), 0);
    const weight = sum(() => 1), centre = sum((value) => value) / weight;
    squares += sum((value) => (value - centre) ** 2);
    freedom += Math.max(seen.length - 1, 0);
    return { ...cell, weight, mean: data.averagesLinear ? centre + Math.log2(sum((value) => 2 ** (value - centre)) / weight) : centre };
  });
  return found.map((cell) => ({ ...cell, reach: data.t[freedom] * Math.sqrt(squares / freedom / cell.weight) }));
}

// The weighted least-squares line through some samples, and the half-width of its 95% band.
function straightLine(layout, samples, values) {
  const xs = layout.x.values;
  const seen = samples.filter((j) => !Number.isNaN(values[j])), sum = (term) => seen.reduce((total, j) => total + data.weights[j] * term(j), 0);
  const weight = sum(() => 1), x0 = sum((j) => xs[j]) / weight, y0 = sum((j) => values[j]) / weight, spread = sum((j) => (xs[j] - x0) ** 2);
  const slope = sum((j) => (xs[j] - x0) * (values[j] - y0)) / spread, at = (x) => y0 + slope * (x - x0);
  const freedom = seen.length - 2 - Math.round((layout.spent * samples.length) / xs.length);
  const variance = sum((j) => (values[j] - at(xs[j])) ** 2) / freedom;
  return { slope, at, reach: (x) => data.t[freedom] * Math.sqrt(variance * (1 / weight + (x - x0) ** 2 / spread)) };
}
