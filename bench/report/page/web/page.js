// What every page does: hide filters, sort and fit tables, and copy commands.
"use strict";

/** Strings among the children become text, never markup. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** The filters that the reader has hidden. Hiding "ukf" also hides "ukf (kappa=2)". */
const hiddenFilters = new (class extends EventTarget {
  names = [];

  has(label) {
    return this.#hiding(label).length > 0;
  }

  toggle(label) {
    const hiding = this.#hiding(label);
    const others = this.names.filter((name) => !hiding.includes(name));
    this.set(hiding.length ? others : [...others, label]);
  }

  set(names) {
    this.names = names;
    this.dispatchEvent(new Event("change"));
  }

  #hiding(label) {
    return this.names.filter((name) => label === name || label.startsWith(`${name} (`));
  }
})();

class Table {
  constructor(frame) {
    this.frame = frame;
    this.table = frame.firstElementChild;
    this.headings = [...this.table.tHead.rows[0].cells];
    this.headings.forEach((heading, column) => (heading.onclick = () => this.sort(column)));
    hiddenFilters.addEventListener("change", () => this.hideRows());
    new ResizeObserver(() => requestAnimationFrame(() => this.fit())).observe(frame);
  }

  rows(parent = this.table) {
    return [...parent.querySelectorAll("tbody tr:not(.group)")];
  }

  /** Sort each group of rows, and then the groups by their first rows. */
  sort(column) {
    const sign = this.headings[column].ariaSort === "ascending" ? -1 : 1;
    for (const heading of this.headings) heading.ariaSort = null;
    this.headings[column].ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (a, b) => compareCells(a.cells[column], b.cells[column], sign);
    const groups = [...this.table.tBodies].map((body) => [body, this.rows(body).sort(compare)]);
    for (const [body, rows] of groups.sort((a, b) => compare(a[1][0], b[1][0]))) {
      for (const row of rows) body.append(row);
      this.table.append(body);
    }
  }

  hideRows() {
    const column = this.headings.findIndex((heading) => heading.textContent === "filter");
    for (const row of column < 0 ? [] : this.rows()) {
      row.hidden = hiddenFilters.has(row.cells[column].textContent);
    }
  }

  /** Stack the cells of each row if the columns do not fit side by side. */
  fit() {
    const { frame } = this;
    if (frame.closest("details:not([open])") || frame.clientWidth === this.fittedTo) return;
    this.fittedTo = frame.clientWidth;
    frame.classList.remove("stacked");
    if (frame.scrollWidth <= frame.clientWidth) return;
    const names = this.headings.map((heading) => heading.textContent);
    for (const row of this.rows()) {
      [...row.cells].forEach((cell, column) => (cell.dataset.heading = names[column]));
    }
    frame.classList.add("stacked");
  }
}

const collator = new Intl.Collator("en", { numeric: true });

/** Cells with no number come last, whichever the direction. */
function compareCells(a, b, sign) {
  const number = (cell) => parseFloat(cell.dataset.value ?? cell.textContent.replaceAll(",", ""));
  const [first, second] = [number(a), number(b)];
  const byText = () => sign * collator.compare(a.textContent, b.textContent);
  return isNaN(first) - isNaN(second) || sign * (first - second) || byText();
}

function addCopyButton(block) {
  const command = block.textContent;
  const button = element("button", {}, "Copy");
  button.onclick = async () => {
    try {
      await navigator.clipboard.writeText(command);
      button.textContent = "Copied";
    } catch {
      getSelection().selectAllChildren(block); // the browser refuses, so the reader must do it
    }
  };
  block.append(button);
}

/** Hidden rows must not pass for missing ones, however far the legend has scrolled away. */
function addReminder() {
  const reminder = element("button", { className: "hidden-filters", hidden: true });
  reminder.onclick = () => hiddenFilters.set([]);
  hiddenFilters.addEventListener("change", () => {
    reminder.hidden = !hiddenFilters.names.length;
    reminder.textContent = `Hidden: ${hiddenFilters.names.join(", ")}. Show all`;
  });
  document.body.append(reminder);
}

for (const frame of document.querySelectorAll(".table")) {
  const table = new Table(frame);
  table.fit();
  frame.closest("details")?.addEventListener("toggle", () => table.fit());
}
for (const image of document.images) image.onclick = () => image.classList.toggle("enlarged");
document.querySelectorAll("pre").forEach(addCopyButton);
addReminder();
