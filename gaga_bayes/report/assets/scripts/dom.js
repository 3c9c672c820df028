// Making and finding elements. Users' text only ever reaches the page through textContent or a canvas.
const byId = (id) => document.getElementById(id);

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text }, className ? { className } : {});
}

// Fill a table's body from rows of texts or elements.
function fillRows(table, rows) {
  const lines = rows.map((cells) => {
    const line = element("tr");
    for (const cell of cells) line.appendChild(element("td")).append(cell);
    return line;
  });
  table.tBodies[0].replaceChildren(...lines);
  return lines;
}

function isInView(part) {
  const { top, bottom } = part.getBoundingClientRect();
  return top >= document.querySelector("nav").offsetHeight && bottom <= window.innerHeight;
}
