// The card that explains one feature's numbers.
const [valuesPicture, forestPicture] = ["values", "forest"].map((id) => new Picture(byId(id)));

function factsOf(c, row) {
  const fold = c.foldOf(row), known = !Number.isNaN(c.change(row));
  const estimate = c.bound(row) ? `${c.bound(row)}: a bound, since one group has no value` : `${c.changeText(row)} (${c.interval(row)})`;
  return [
    ["Probability", shareText(c.probability(row))],
    ["q-value", qText(c.qValue(row))],
    [`${c.directed ? "" : "Largest: "}log2 ${fold?.name}`, known && estimate],
    ["From the points alone", known && fold.text(plainChange(c, row))],
    ["Pattern", c.hasPatterns && readable(c.patternOf(row))],
    ["Note", noteOf(row)],
  ].filter(([, value]) => value);
}

function showComparisons(current, row) {
  const rows = comparisons.map((c) => [c.name, shareText(c.probability(row)), c.directed ? c.bound(row) || c.changeText(row) : "", c.isCalled(row) ? "called" : ""]);
  fillRows(byId("detail-comparisons"), rows).forEach((line, k) => {
    line.classList.toggle("chosen", comparisons[k] === current);
    if (comparisons[k].directed) line.title = `95% interval: ${comparisons[k].interval(row)}`;
  });
}

function showSamples(c, row) {
  const values = c.valuesOf(row), cells = values ? cellsOf(c.layout) : [];
  const place = (cell) => [cell.name, c.layout.x.levels ? "" : tickName({}, +cell.at.toPrecision(5))].filter(Boolean).join(", ");
  const rows = cells.flatMap((cell) => cell.samples.map((j) => [data.samples[j], place(cell), valueText(values[j]), ...(c.layout.offsets ? [signed(data.halfCount ? 2 ** c.layout.offsets[j] : c.layout.offsets[j])] : [])]));
  fillRows(byId("detail-samples"), rows);
}

// `row` is undefined when there is no feature to show.
function showCard(c, row) {
  const empty = row === undefined;
  byId("detail-name").textContent = empty ? "No feature to show" : data.ids[row];
  byId("detail-body").hidden = byId("detail-call").hidden = empty;
  byId("detail-facts").replaceChildren(...(empty ? [] : factsOf(c, row)).flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  if (empty) return;
  byId("detail-about").textContent = data.annotations.map(({ texts }) => shortened(texts[row], 120)).filter(Boolean).join(" · ");
  Object.assign(byId("detail-call"), { textContent: c.status(row), className: `verdict ${c.isCalled(row) ? "good" : "none"}` });
  byId("detail-caption").textContent = c.valuesOf(row) ? c.layout.caption : "";
  byId("detail-others").hidden = comparisons.length === 1 || !isFitted(row);
  valuesPicture.show(valuesChart(c, row));
  const forest = forestChart(c, row);
  byId("detail-forest").hidden = !forest;
  if (forest) {
    byId("forest").style.height = `${Math.min(50 + 20 * forest.y.ticks.length, 460)}px`;
    forestPicture.show(forest);
  }
  showComparisons(c, row);
  showSamples(c, row);
}
