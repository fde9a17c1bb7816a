// A Chart of charts.py on the page: its menus, legend and zoom. A panel is drawn once in sight.
"use strict";

const CONFIG = {
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d"]],
  displayModeBar: matchMedia("(pointer: coarse)").matches,
  doubleClick: false,
  showTips: false,
  showAxisRangeEntryBoxes: false,
};

class Chart {
  constructor(figure) {
    Object.assign(this, JSON.parse(figure.querySelector("script").textContent));
    this.menus = element("div", { className: "menus" });
    this.note = element("p", { className: "note" });
    this.legend = element("div", { className: "legend" });
    this.grid = element("div", { className: "panels" });
    this.grid.style.setProperty("--columns", this.columns);
    this.reset = element("button", { className: "reset", onclick: () => this.zoom() }, "Reset zoom");
    figure.prepend(this.menus, this.note, this.legend, this.grid);
    this.plots = new Map(); // from each plot's element to its panel
    this.stale = new Set();
    this.watcher = new IntersectionObserver((seen) => this.drawSeen(seen), { rootMargin: "200px" });
    this.show(this.views[0]);
    new ResizeObserver(() => this.fit()).observe(this.grid);
    hiddenFilters.addEventListener("change", () => this.redraw());
    addEventListener("beforeprint", () => this.stale.forEach((plot) => this.draw(plot)));
  }

  show(view) {
    this.view = view;
    this.watcher.disconnect();
    this.plots.forEach((_, plot) => Plotly.purge(plot));
    this.plots.clear();
    this.stale.clear();
    this.fillMenus();
    this.fillLegend();
    this.note.textContent = view.note;
    this.grid.replaceChildren(...view.panels.map((panel, place) => this.frame(panel, place)));
    this.zoom();
  }

  /** Each menu offers what there is, given the choices in the menus before it. */
  fillMenus() {
    const focused = [...this.menus.querySelectorAll("select")].indexOf(document.activeElement);
    this.menus.replaceChildren();
    let views = this.views;
    for (const [menu, chosen] of Object.entries(this.view.choices)) {
      const offered = views;
      const options = [...new Set(offered.map((view) => view.choices[menu]))];
      const select = element("select", {}, ...options.map((o) => new Option(o, o, false, o === chosen)));
      select.onchange = () => this.showNearest(offered.filter((v) => v.choices[menu] === select.value));
      if (options.length > 1) this.menus.append(element("label", {}, menu, select));
      views = offered.filter((view) => view.choices[menu] === chosen);
    }
    this.menus.querySelectorAll("select")[focused]?.focus();
  }

  showNearest(views) {
    const chosen = Object.entries(this.view.choices);
    const kept = (view) => chosen.filter(([menu, choice]) => view.choices[menu] === choice).length;
    this.show(views.reduce((best, view) => (kept(view) > kept(best) ? view : best)));
  }

  fillLegend() {
    const labelled = this.view.panels.flatMap((panel) => panel.series).filter((s) => s.label);
    const entries = [...new Set(labelled.map((series) => series.label))].map((label) => {
      const series = labelled.find((each) => each.label === label);
      const swatch = element("i", { style: `color: ${series.color}` });
      const isFilter = series.filter === label;
      swatch.dataset.symbol = !series.marker ? "━" : series.hollow && !isFilter ? "○" : MARKERS[series.marker][1];
      const toggle = { value: label, title: "Hide or show", onclick: () => hiddenFilters.toggle(label) };
      return isFilter ? element("button", toggle, swatch, label) : element("span", {}, swatch, label);
    });
    this.legend.replaceChildren(...entries, this.reset);
  }

  /** Titles are the page's own text, which wraps where Plotly's would be cut off. */
  frame(panel, place) {
    const plot = element("div", { className: "plot", style: `height: ${this.height}px` });
    this.plots.set(plot, panel);
    const title = element("h4", {}, [panel.title, panel.y.title].filter(Boolean).join(": "));
    const sharesAxis = this.columns === 1 && place < this.view.panels.length - 1;
    const below = element("small", { hidden: sharesAxis }, panel.x.title);
    return element("div", { className: "panel" }, title, plot, below);
  }

  fit() {
    if (this.grid.clientWidth !== (this.width ?? this.grid.clientWidth)) this.redraw();
    this.width = this.grid.clientWidth;
  }

  /** Show a span of time in every panel, or with no span reset them all. */
  zoom(span) {
    this.span = span;
    this.redraw();
  }

  redraw() {
    this.reset.hidden = !this.span;
    for (const button of this.legend.querySelectorAll("button[value]")) {
      button.ariaPressed = !hiddenFilters.has(button.value);
    }
    for (const plot of this.plots.keys()) {
      this.stale.add(plot);
      this.watcher.unobserve(plot); // so that it is reported again if it is in sight
      this.watcher.observe(plot);
    }
  }

  drawSeen(entries) {
    for (const { target, isIntersecting } of entries) {
      if (isIntersecting && this.stale.has(target)) this.draw(target);
    }
  }

  draw(plot) {
    const panel = this.plots.get(plot);
    const { data, layout } = plotOf(panel, this.span);
    const isNew = !plot.data;
    const size = { width: plot.clientWidth, height: plot.clientHeight };
    this.stale.delete(plot);
    Plotly.react(plot, data, { ...layout, ...size, dragmode: plot.layout?.dragmode ?? layout.dragmode }, CONFIG);
    if (!isNew) return;
    plot.on("plotly_doubleclick", () => this.zoom());
    plot.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((key) => key.includes("range"))) return;
      if (panel.x.is_time) this.zoom([...plot.layout.xaxis.range]);
      else this.reset.hidden = false;
    });
  }
}

for (const figure of document.querySelectorAll(".chart")) new Chart(figure);
