// A canvas that draws a chart at whatever size it has, and names what the pointer is on.
// A chart is two axes, layers, and perhaps `labels` for some points; or only a `message`. See report/charts.py.
class Picture {
  constructor(canvas) {
    this.canvas = canvas;
    this.tip = canvas.parentNode.appendChild(Object.assign(element("div", "", "tooltip"), { hidden: true }));
    new ResizeObserver(() => canvas.clientWidth !== this.width && this.draw()).observe(canvas);
    canvas.onpointermove = canvas.onpointerdown = (event) => this.describe(this.find(event));
    canvas.onpointerleave = (event) => event.pointerType === "mouse" && this.describe(null);
  }

  show(chart) {
    this.chart = chart;
    this.draw();
  }

  draw() {
    const { canvas, chart } = this, width = canvas.clientWidth, height = canvas.clientHeight;
    if (!chart || !width) return;
    const ratio = Math.max(window.devicePixelRatio, 2), pen = canvas.getContext("2d");
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    Object.assign(this, { width, plot: null });
    this.describe(null);
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: `12px ${getComputedStyle(canvas).fontFamily}`, textBaseline: "middle", fillStyle: "#fff" });
    pen.fillRect(0, 0, width, height);
    if (chart.message) return write(pen, chart.message, width / 2, height / 2, "center");
    this.plot = { ...drawAxes(pen, chart, width, height, drawLegend(pen, chart.layers, width)), taken: new Taken(width, height) };
    for (const layer of chart.layers) drawLayer(pen, this.plot, layer);
    this.labelBoxes = drawLabels(pen, this.plot, chart.labels ?? []);
    this.onDrawn?.();
  }

  // The named dot or the cell at a pointer event, or null. A faint layer's dots yield to the others'.
  find(event) {
    const { plot } = this, box = this.canvas.getBoundingClientRect(), x = event.clientX - box.left, y = event.clientY - box.top;
    let found = null, least = Infinity;
    for (const layer of plot ? this.chart.layers : []) {
      if (layer.kind === "cells") return this.cellAt(layer, x, y);
      if (!layer.names && !layer.rows) continue;
      for (let k = 0; k < layer.x.length; k++) {
        const px = plot.toX(layer.x[k]), py = layer.y ? plot.toY(layer.y[k]) : plot.bottom - 7;
        const distance = Math.hypot(px - x, py - y), score = distance + (layer.faint ? 16 : 0);
        if (distance > 16 || !(score < least)) continue;
        least = score;
        found = { x: px, y: py, row: layer.rows?.[k], text: layer.rows ? fullName(layer.rows[k]) : layer.names[k] };
      }
    }
    return found;
  }

  cellAt({ values, rows, row_names: rowNames, column_names: columnNames }, x, y) {
    const { left, right, top, bottom } = this.plot, columns = columnNames.length;
    if (x < left || x >= right || y < top || y >= bottom) return null;
    const i = Math.floor(((y - top) / (bottom - top)) * rowNames.length), j = Math.floor(((x - left) / (right - left)) * columns);
    const value = values[i * columns + j];
    return { x, y, row: rows?.[i], text: `${rowNames[i]}, ${columnNames[j]}: ${Number.isNaN(value) ? "no value" : tickName({}, +value.toPrecision(3))}` };
  }

  describe(found) {
    this.tip.hidden = !found;
    if (!found) return;
    this.tip.textContent = shortened(found.text, 120);
    const half = this.tip.offsetWidth / 2;
    Object.assign(this.tip.style, { left: `${Math.min(Math.max(found.x, half), this.width - half)}px`, top: `${found.y}px` });
  }
}
