// A canvas that draws a chart at whatever size it has, and names what the pointer is on.
// A chart is as report/charts.py describes it, or only a `message`.

// The genes that a layer has, as plain dots.
function geneDots(layer) {
  const rows = [];
  layer.only.forEach((has, row) => has && !Number.isNaN(layer.x[row] + layer.y[row]) && rows.push(row));
  return { ...layer, only: null, rows, x: rows.map((row) => layer.x[row]), y: rows.map((row) => layer.y[row]) };
}

// Dots for each look that the samples have, crosses for those with no value, and rings for those that a warning names.
function sampleDots(layer, chart, colouring) {
  const name = (j) => [data.samples[j], colouring.texts[j], layer.texts?.[j]].filter(Boolean).join(" · ");
  const part = (some, more) => ({ ...layer, x: some.map((j) => layer.x[j]), y: some.map((j) => layer.y[j]), names: some.map(name), ...more });
  const all = [...data.samples.keys()], seen = all.filter((j) => !Number.isNaN(layer.y[j])), looks = new Map();
  for (const j of seen) {
    const look = `${colouring.colours[j]} ${colouring.markers[j]}`;
    looks.get(look)?.push(j) ?? looks.set(look, [j]);
  }
  return [
    ...[...looks.values()].map((some) => part(some, { kind: "dots", colour: colouring.colours[some[0]], marker: colouring.markers[some[0]] })),
    part(all.filter((j) => Number.isNaN(layer.y[j])), { kind: "missing", y: null, colour: colours.soft, label: "no value" }),
    part(seen.filter((j) => chart.marked?.[j]), { kind: "rings", size: 1.4, colour: colours.ink, label: "named in a warning" }),
  ].filter(({ x }) => x.length);
}

function plainLayers(chart) {
  const colouring = chart.colouring && (chosenColouring() ?? chart.colouring);
  return [...chart.layers.flatMap((layer) => (layer.kind === "samples" ? sampleDots(layer, chart, colouring) : layer.only ? geneDots(layer) : layer)), ...(colouring?.keys ?? [])];
}

class Picture {
  static all = [];

  constructor(canvas) {
    Picture.all.push(this);
    this.canvas = canvas;
    this.tip = canvas.parentNode.appendChild(Object.assign(element("div", "", "tooltip"), { hidden: true }));
    new ResizeObserver(() => (canvas.clientWidth !== this.width || canvas.clientHeight !== this.height) && this.draw()).observe(canvas);
    canvas.onpointermove = canvas.onpointerdown = (event) => this.describe(this.find(event));
    canvas.onpointerleave = (event) => event.pointerType === "mouse" && this.describe(null);
  }

  show(chart) {
    this.chart = chart;
    this.draw();
  }

  draw() {
    const { canvas, chart } = this, width = (this.width = canvas.clientWidth), height = (this.height = canvas.clientHeight);
    if (!chart || !width) return;
    const ratio = Math.max(window.devicePixelRatio, 2), pen = canvas.getContext("2d");
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    Object.assign(this, { plot: null, layers: [] });
    this.describe(null);
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: `12px ${getComputedStyle(canvas).fontFamily}`, textBaseline: "middle", fillStyle: "#fff" });
    pen.fillRect(0, 0, width, height);
    if (chart.message) return write(pen, chart.message, width / 2, height / 2, "center");
    const layers = (this.layers = plainLayers(chart));
    this.plot = { ...drawAxes(pen, { ...chart, layers }, width, height, drawLegend(pen, layers, width)), taken: new Taken(width, height) };
    for (const layer of layers) drawLayer(pen, this.plot, layer);
    this.labelBoxes = drawLabels(pen, this.plot, chart.labels ?? []);
    this.onDrawn?.();
  }

  // The named dot or the cell at a pointer event, or null. A faint layer's dots yield to the others'.
  find(event) {
    const { plot } = this, box = this.canvas.getBoundingClientRect(), x = event.clientX - box.left, y = event.clientY - box.top;
    let found = null, least = Infinity;
    for (const layer of plot ? this.layers : []) {
      if (layer.kind === "cells") found ??= this.cellAt(layer, x, y);
      else if (layer.names || layer.rows) {
        for (let k = 0; k < layer.x.length; k++) {
          const px = plot.toX(layer.x[k]), py = layer.y ? plot.toY(layer.y[k]) : plot.bottom - 7;
          const distance = Math.hypot(px - x, py - y), score = distance + (layer.faint ? 16 : 0);
          if (distance > 16 || !(score < least)) continue;
          least = score;
          found = { x: px, y: py, row: layer.rows?.[k], text: layer.rows ? fullName(layer.rows[k]) : layer.names[k] };
        }
      }
    }
    return found;
  }

  cellAt({ values, rows, label, row_names: rowNames, column_names: columnNames, ...ends }, x, y) {
    const { left, right, toY } = this.plot, top = toY(ends.top), bottom = toY(ends.bottom), columns = columnNames.length;
    if (x < left || x >= right || y < top || y >= bottom) return null;
    const i = Math.floor(((y - top) / (bottom - top)) * rowNames.length), j = Math.floor(((x - left) / (right - left)) * columns);
    const value = values[i * columns + j], shown = Number.isNaN(value) ? "no value" : tickName({}, +value.toPrecision(3));
    return { x, y, row: rows?.[i] >= 0 ? rows[i] : undefined, text: label ? `${rowNames[i]}, ${columnNames[j]}: ${shown}` : `${rowNames[i]}: ${columnNames[j]}` };
  }

  describe(found) {
    this.tip.hidden = !found;
    if (!found) return;
    this.tip.textContent = shortened(found.text, 120);
    const half = this.tip.offsetWidth / 2;
    Object.assign(this.tip.style, { left: `${Math.min(Math.max(found.x, half), this.width - half)}px`, top: `${found.y}px` });
  }
}
