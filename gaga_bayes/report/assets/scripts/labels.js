// Names beside points. A name covers no point and no other name: one that finds no room is left out.
class Taken {
  static CELL = 2;

  constructor(width, height) {
    this.across = Math.ceil(width / Taken.CELL) + 1;
    this.cells = new Uint8Array(this.across * Math.ceil(height / Taken.CELL + 1));
  }

  // Whether `test` holds for some row of the cells under a box, given its first cell and the one after its last.
  someRow(box, test) {
    const [left, top, right, bottom] = box.map((edge) => Math.max(Math.floor(edge / Taken.CELL), 0));
    for (let row = top; row <= bottom; row++) if (test(row * this.across + left, row * this.across + right + 1)) return true;
    return false;
  }

  add(...box) { this.someRow(box, (from, to) => void this.cells.fill(1, from, to)); }
  isFree(...box) { return !this.someRow(box, (from, to) => this.cells.subarray(from, to).includes(1)); }
}

// Where the near end of a name may go, nearest first.
const LABEL_PLACES = [10, 17, 26, 38, 52].flatMap((reach) =>
  [0, 1, -1, 2, -2, 3, -3].flatMap((step) => [1, -1].map((side) => [side, side * reach * Math.cos(0.48 * step), -reach * Math.sin(0.48 * step)])),
);

// Returns the boxes of the names that were placed.
function drawLabels(pen, plot, labels) {
  pen.font = pen.font.replace("12px", "11px");
  const boxes = [], isNamed = ([x, y]) => boxes.some(([left, top, right, bottom]) => x > left && x < right && y > top && y < bottom);
  for (const { x, y, text } of labels) {
    const name = fitted(pen, text, 110), length = pen.measureText(name).width, px = plot.toX(x), py = plot.toY(y);
    for (const [side, dx, dy] of Number.isNaN(px + py) ? [] : LABEL_PLACES) {
      const start = px + dx - (side < 0 ? length : 0), box = [start - 1, py + dy - 6, start + length + 1, py + dy + 6];
      if (box[0] < plot.left || box[2] > plot.right + 12 || box[1] < plot.top || box[3] > plot.bottom || !plot.taken.isFree(...box)) continue;
      const stalk = Array.from({ length: 10 }, (_, k) => [px + 0.1 * k * dx, py + 0.1 * k * dy]);
      if (stalk.some(isNamed)) continue;
      boxes.push(box);
      for (const taken of [box, ...stalk.map((point) => [...point, ...point])]) plot.taken.add(...taken);
      Object.assign(pen, { strokeStyle: colours.soft, lineWidth: 0.5 });
      pen.beginPath();
      pen.moveTo(px, py);
      pen.lineTo(px + dx - side, py + dy);
      pen.stroke();
      write(pen, name, start, py + dy, "left", colours.ink);
      break;
    }
  }
  return boxes;
}
