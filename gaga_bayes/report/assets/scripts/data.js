// The embedded gene tables. A row is a feature, and the rows are in the order of genes.tsv.
const ARRAYS = { f4: Float32Array, u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, i4: Int32Array };

function unpacked(content) {
  if (content === null || typeof content !== "object") return content;
  if (Array.isArray(content)) return content.map(unpacked);
  if (!content.packed) return Object.fromEntries(Object.entries(content).map(([key, value]) => [key, unpacked(value)]));
  const binary = atob(content.bytes), bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new ARRAYS[content.packed](bytes.buffer);
}

const data = unpacked(JSON.parse(byId("gene-data").textContent));
const colours = data.colours;
const allRows = Array.from(data.ids.keys());
const isFitted = (row) => row < data.nFitted;
const noteOf = (row) => data.notes[data.note[row]];
const labelOf = (row) => data.labels?.[row] || data.ids[row];
const fullName = (row) => (labelOf(row).endsWith(data.ids[row]) ? labelOf(row) : `${labelOf(row)} · ${data.ids[row]}`);
const groupColour = (group) => colours.groups[group % colours.groups.length];
const readable = (pattern) => pattern.replaceAll(/!=|=/g, (sign) => (sign === "=" ? " = " : " ≠ "));
for (const fold of data.folds) fold.text = (x) => signed(x, fold.decimals);

// One question, with its own gene table. It is `directed` if it has one fold change, and so an up and a down.
class Comparison {
  constructor(packed, layout) {
    Object.assign(this, packed, { folds: packed.folds.map((k) => data.folds[k]), layout });
    this.directed = this.folds.length === 1;
    this.hasPatterns = !this.isTest && data.levels.length > 2;
  }

  probability(row) { return 1 / (1 + 10 ** -this.odds[row]); }
  qValue(row) { return 10 ** this.logQ[row]; }
  isCalled(row) { return this.call[row] === 1; }
  status(row) { return this.isCalled(row) ? "called" : isFitted(row) ? "not called" : "not fitted"; }
  patternOf(row) { return isFitted(row) ? data.patterns[this.pattern[row]] : ""; }

  // Of several fold changes, the row's largest.
  foldOf(row) {
    let largest = this.folds[0];
    for (const fold of this.folds) {
      if (!(Math.abs(fold.median[row]) <= Math.abs(largest.median[row])) && !Number.isNaN(fold.median[row])) largest = fold;
    }
    return largest;
  }

  change(row) { return this.foldOf(row)?.median[row] ?? NaN; }

  changeText(row) { return this.foldOf(row)?.text(this.change(row)) ?? ""; }

  // With no value in one of the two groups, only the near end of the interval rests on data.
  bound(row) {
    const fold = this.foldOf(row), absent = data.absent[data.note[row]];
    if (!fold?.pair || this.layout.x.name !== data.group || Number.isNaN(fold.median[row])) return "";
    const [first, second] = fold.pair.map((group) => absent.includes(group));
    return first === second ? "" : first ? `at least ${fold.text(fold.low[row])}` : `at most ${fold.text(fold.high[row])}`;
  }

  interval(row) {
    const fold = this.foldOf(row);
    if (Number.isNaN(this.change(row))) return "";
    return this.bound(row) || `${fold.text(fold.low[row])} to ${fold.text(fold.high[row])}`;
  }

  // The rows, best first.
  get ranking() {
    const fitted = () => allRows.slice(0, data.nFitted).sort((a, b) => this.odds[b] - this.odds[a]);
    return (this.ranked ??= fitted().concat(allRows.slice(data.nFitted)));
  }

  // A row's log2 values as the card plots them, with NaN in the gaps, or null if the page does not hold them.
  valuesOf(row) {
    const { place, steps, low, high, gap } = this.layout.values, at = place[row], n = data.samples.length;
    if (at < 0) return null;
    return Array.from(steps.subarray(at * n, (at + 1) * n), (step) => (step === gap ? NaN : low[at] + (step / (gap - 1)) * (high[at] - low[at])));
  }
}

const comparisons = data.comparisons.map((packed, k) => new Comparison(packed, data.layouts[data.layoutOf[k]]));
