// The tables: sorting them, and marking their rows.

const byText = new Intl.Collator(undefined, { numeric: true }).compare;

function sortBy(table, heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const rows = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: Number(cell.dataset.key), text: cell.textContent };
  });
  rows.sort(
    (a, b) => sign * (Number.isNaN(a.key - b.key) ? byText(a.text, b.text) : a.key - b.key),
  );
  table.tBodies[0].append(...rows.map(({ row }) => row));
  table.parentElement.scrollTop = 0;
}

for (const heading of document.querySelectorAll("th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading.closest("table"), heading));
}

/** What each linked row of a table stands for. A click or Enter on the row calls `pick` with it. */
function linkedRows(name, pick) {
  return [...document.querySelectorAll(`#${name} tbody tr`)].flatMap((row) => {
    const { target, start, end, curves, ...texts } = row.dataset;
    if (target === undefined && !texts.sensor) return [];
    const item = { ...texts, row, target: targets[target], start: +start, end: +end };
    item.curves = curves ? curves.split(" ").map(Number) : [];
    row.tabIndex = 0;
    row.addEventListener("click", () => pick(item));
    row.addEventListener("keydown", (event) => event.key === "Enter" && pick(item));
    return [item];
  });
}

/** Scrolls a row's own table to it, and leaves the page where it is. */
function scrollToRow(row) {
  const box = row.closest(".scroll");
  const top = box.querySelector("thead").getBoundingClientRect().bottom;
  const own = row.getBoundingClientRect();
  if (own.top < top || own.bottom > box.getBoundingClientRect().bottom)
    box.scrollTop += own.top - top;
}

/** Marks the rows that overlap a span of time, or none if that is null. */
function markWithin(items, span) {
  for (const { row, start, end } of items) {
    row.classList.toggle("within", span !== null && end >= span[0] && start <= span[1]);
  }
  const body = items[0]?.row.parentElement;
  const first =
    body?.querySelector(".picked.within") ?? body?.querySelector(".within:not([hidden])");
  if (first) scrollToRow(first);
}

/** A table scrolls within its box, so its heading says how many rows there are. */
function countRows() {
  for (const body of document.querySelectorAll("section[id] tbody")) {
    const count = body.querySelectorAll("tr:not([hidden])").length;
    body.closest("section").querySelector("h2").dataset.count = count.toLocaleString("en");
  }
}
