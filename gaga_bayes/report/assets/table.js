// The gene table, which holds one page at a time, and the links between it and the charts.
const PAGE = 15;
const collator = new Intl.Collator("en", { numeric: true });
const fittedOnly = (key) => (row) => (row < nFitted ? key(row) : NaN);

// A column without a `key` sorts by its text. `first` is the direction of the first click.
const columns = [
  { id: "feature", name: "Feature", text: (row) => data.ids[row] },
  ...data.annotations.map(({ name, texts }, k) => ({ id: `annotation-${k}`, name, text: (row) => texts[row], soft: true })),
  { id: "probability", name: "Probability", text: probabilityText, key: fittedOnly((row) => -row), first: -1 },
  { id: "q", name: "q-value", text: qText, key: fittedOnly((row) => row) },
  { id: "fold", name: "log2 fold change", text: (row) => signed(foldOf(row)), key: (row) => foldOf(row), first: -1 },
  { id: "interval", name: "95% interval", text: (row) => intervalText(row), key: (row) => foldOf(row, state.contrast, 1), first: -1, soft: true },
  { id: "call", name: "Call", text: (row) => (isCalled(row) ? "called" : "") },
  ...(nContrasts > 1 ? [{ id: "pattern", name: "Pattern", text: patternOf }] : []),
  ...(data.notes.some(Boolean) ? [{ id: "note", name: "Note", text: noteOf, soft: true }] : []),
];
let order = Array.from(data.ids.keys());
let searchable = null;

// Rows with nothing in the column go last, whichever the direction.
function sortRows() {
  const column = columns.find(({ id }) => id === state.sort), rows = Array.from(data.ids.keys());
  const keys = rows.map((row) => (column.key ?? column.text)(row));
  const blank = (row) => keys[row] === "" || Number.isNaN(keys[row]);
  const numeric = column.key || keys.every((key) => !Number.isNaN(+key));
  const compare = numeric ? (a, b) => a - b : collator.compare;
  order = rows.filter((row) => !blank(row)).sort((a, b) => state.sign * compare(keys[a], keys[b])).concat(rows.filter(blank));
}

function filterRows() {
  const query = byId("search").value.trim().toLowerCase(), calledOnly = byId("called-only").checked;
  const pattern = +byId("pattern").value;
  if (query) {
    searchable ??= data.ids.map((id, row) => [id, noteOf(row), ...data.annotations.map(({ texts }) => texts[row])].join("\n").toLowerCase());
  }
  state.rows = order.filter(
    (row) => (!calledOnly || isCalled(row)) && (pattern < 0 || patternIndex[row] === pattern) && (!query || searchable[row].includes(query)),
  );
  state.filtered = state.rows.length < order.length;
  state.page = 0;
}

function tableRow(row) {
  const line = element("tr", "", `${isCalled(row) ? "called" : ""} ${row === state.chosen ? "chosen" : ""}`.trim());
  for (const column of columns) {
    const direction = column.id === "fold" && (foldOf(row) < 0 ? "down" : "up");
    const cell = element("td", column.text(row), [column.id, column.key && "number", column.soft && "soft", direction].filter(Boolean).join(" "));
    if (cell.textContent.length > 16 && !column.key) cell.title = cell.textContent;
    line.append(cell);
  }
  line.tabIndex = 0;
  line.dataset.row = row;
  line.onclick = () => choose(row);
  line.onkeydown = (event) => event.key === "Enter" && choose(row);
  return line;
}

function showTable() {
  const table = byId("gene-table"), start = state.page * PAGE, rows = state.rows.slice(start, start + PAGE);
  table.tBodies[0].replaceChildren(...rows.map(tableRow));
  columns.forEach((column, k) => {
    const heading = table.tHead.rows[0].cells[k];
    if (column.id === state.sort) heading.setAttribute("aria-sort", state.sign > 0 ? "ascending" : "descending");
    else heading.removeAttribute("aria-sort");
    if (column.id === "fold" && nContrasts > 1) heading.firstChild.textContent = `log2 ${contrastName(state.contrast)}`;
  });
  byId("shown").textContent = rows.length
    ? `${whole(start + 1)}–${whole(start + rows.length)} of ${whole(state.rows.length)}`
    : "No feature matches";
  byId("previous").disabled = state.page === 0;
  byId("next").disabled = start + PAGE >= state.rows.length;
}

function choose(row) {
  state.chosen = row;
  for (const line of byId("gene-table").tBodies[0].rows) line.classList.toggle("chosen", +line.dataset.row === row);
  markChosen();
  showDetail();
}

function refresh() {
  filterRows();
  if (state.rows.length && !state.rows.includes(state.chosen)) state.chosen = state.rows[0];
  showTable();
  drawVolcano();
  showDetail();
}

// Turn to a row's page, and lift the filters if they hide it.
function reveal(row) {
  if (!state.rows.includes(row)) {
    byId("search").value = "";
    byId("called-only").checked = false;
    byId("pattern").value = -1;
    refresh();
  }
  state.page = Math.floor(state.rows.indexOf(row) / PAGE);
  showTable();
  choose(row);
}

for (const column of columns) {
  const heading = element("th", "", column.key ? `${column.id} number` : column.id);
  heading.scope = "col";
  heading.append(element("button", column.name));
  heading.onclick = () => {
    state.sign = state.sort === column.id ? -state.sign : (column.first ?? 1);
    state.sort = column.id;
    sortRows();
    filterRows();
    showTable();
  };
  byId("gene-table").tHead.rows[0].append(heading);
}
byId("contrast").append(...data.levels.slice(1).map((_, k) => new Option(contrastName(k), k, false, k === state.contrast)));
byId("pattern").append(new Option("Any pattern", -1), ...data.patterns.map((name, k) => new Option(name, k)));
byId("contrast").onchange = (event) => {
  state.contrast = +event.target.value;
  sortRows();
  refresh();
};
byId("search").oninput = byId("called-only").onchange = byId("pattern").onchange = refresh;
for (const [id, step] of [["previous", -1], ["next", 1]]) {
  byId(id).onclick = () => {
    state.page += step;
    showTable();
  };
}
byId("volcano").onclick = (event) => {
  const row = pointAt(event);
  if (row >= 0) reveal(row);
};
byId("volcano").onpointermove = (event) => {
  const row = pointAt(event), tooltip = byId("tooltip");
  tooltip.hidden = row < 0;
  if (row < 0) return;
  tooltip.textContent = [data.ids[row].slice(0, 60), data.annotations[0]?.texts[row]].filter(Boolean).join(" · ");
  Object.assign(tooltip.style, { left: `${volcano.x[row]}px`, top: `${volcano.y[row]}px` });
};
byId("volcano").onpointerleave = () => (byId("tooltip").hidden = true);
window.onresize = () => {
  drawVolcano();
  showDetail();
};
refresh();
