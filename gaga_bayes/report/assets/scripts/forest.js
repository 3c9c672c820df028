// Each study's own estimate of a fold change, above the pooled one. Null if there are no studies.
function forestChart(c, row) {
  const fold = c.foldOf(row);
  if (!fold?.studies || Number.isNaN(c.change(row))) return null;
  const own = fold.studies.map(({ name, estimate, reach }) => ({ name, at: estimate[row], low: estimate[row] - reach[row], high: estimate[row] + reach[row] }));
  const lines = [...own, { name: "pooled", at: fold.median[row], low: fold.low[row], high: fold.high[row] }].map((line, k) => ({ ...line, y: -k }));
  const marks = (part, colour, size, marker) => {
    const [x, x2, at, y] = ["low", "high", "at", "y"].map((key) => part.map((line) => line[key]));
    const names = part.map((line) => `${line.name}: ${fold.text(line.at)} (${fold.text(line.low)} to ${fold.text(line.high)})`);
    return [{ kind: "segments", x, x2, y, colour, size: size / 2.5 }, { kind: "dots", x: at, y, names, colour, size, marker, opacity: 1 }];
  };
  const colour = !c.isCalled(row) ? colours.ink : c.change(row) < 0 ? colours.down : colours.up;
  return {
    x: { label: `log2 ${fold.title}`, include: [0] },
    y: { limits: [0.4 - lines.length, 0.6], ticks: lines.map(({ y }) => y), names: lines.map(({ name, at }) => (Number.isNaN(at) ? `${name} (none)` : name)) },
    layers: [{ kind: "rules", x: [0], colour: colours.grey, size: 1 }, ...marks(lines.slice(0, -1), colours.ink, 3, 1), ...marks(lines.slice(-1), colour, 5, 2)],
  };
}
