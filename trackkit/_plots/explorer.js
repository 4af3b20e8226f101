// What is chosen: a target, a span of time, and a leg or a detection. All the parts follow these.

const [CURVES_HEIGHT, LEAST_HEIGHT] = [430, 100]; // In pixels: of all, and of each.
const byId = (id) => document.getElementById(id);

class Explorer {
  constructor() {
    this.time = Bokeh.documents[0].get_model_by_name("time");
    this.path = byId("path") && new Path("path", byId("path"));
    this.curves = [...byId("curves").children].map((own, k) => new Curve(`curve ${k}`, own));
    this.figures = [...this.curves, ...(this.path ? [this.path] : [])];
    this.firstCurve = 0;

    const goTo = (item) => this.goTo(item);
    this.targetRows = linkedRows("targets", goTo);
    this.legs = linkedRows("legs", goTo);
    this.detections = linkedRows("detections", goTo);
    this.sensorRows = linkedRows("sensors", goTo);
    for (const leg of this.legs) leg.target.legs.push(leg);
    for (const detection of this.detections) detection.target.detections.push(detection);

    this.#watchControls();
    this.#watchFigures();
    this.choose(targets.length === 1 ? targets[0] : null);
  }

  #watchControls() {
    byId("target")?.addEventListener("change", ({ target }) =>
      this.choose(targets[target.value] ?? null),
    );
    byId("channels")?.addEventListener("change", ({ target }) =>
      this.showCurves(Number(target.value)),
    );
    byId("whole").addEventListener("click", () => this.showWhole());
    const moves = { earlier: [-0.5, 1], later: [0.5, 1], wider: [0, 2], closer: [0, 0.5] };
    for (const [id, [shift, scale]] of Object.entries(moves)) {
      byId(id).addEventListener("click", () => {
        const length = this.time.end - this.time.start;
        const middle = this.time.start + (0.5 + shift) * length;
        this.showTime([middle - (scale * length) / 2, middle + (scale * length) / 2]);
      });
    }
    for (const box of document.querySelectorAll(".controls input")) {
      box.addEventListener("change", () => {
        for (const figure of this.figures) figure.layer(box.name)?.setv({ visible: box.checked });
        this.path?.dress();
      });
    }
  }

  #watchFigures() {
    this.time.change.connect(oncePerFrame(() => this.#followTime()));
    for (const figure of this.figures) {
      watchPointer(
        figure,
        this.figures,
        () => this.span,
        (found) => this.#pickInFigure(found),
      );
    }
    document.addEventListener("pointerdown", () => hideTooltip(this.figures));
    if (!this.path) return;
    const { x_range, y_range, properties } = this.path.model;
    const dress = oncePerFrame(() => this.path.dress());
    for (const range of [x_range, y_range]) range.change.connect(dress);
    const refit = oncePerFrame(() => this.path.refit());
    for (const size of [properties.inner_width, properties.inner_height])
      size.change.connect(refit);
  }

  /** The chosen span of time, or null while the whole is shown. */
  get span() {
    const { start, end } = this.time;
    return end - start < 0.99 * (this.whole[1] - this.whole[0]) ? [start, end] : null;
  }

  /** Shows the whole of one target, or with null of them all. */
  choose(target) {
    this.target = target;
    this.shown = target ? [target] : targets;
    const [start, end] = extent(this.shown.map(({ sheets: [{ time }] }) => [time[0], time.at(-1)]));
    const margin = (end - start) / 100 || (page.dated ? 1000 : 1);
    this.whole = [start - margin, end + margin];

    if (byId("target")) byId("target").value = target ? targets.indexOf(target) : "all";
    if (byId("legs")) byId("legs").hidden = !target;
    for (const key of document.querySelectorAll(".key")) key.hidden = !target;
    for (const item of [...this.legs, ...this.detections]) {
      item.row.hidden = Boolean(target) && item.target !== target;
    }
    for (const { row, target: own } of this.targetRows) {
      if (row.classList.toggle("picked", own === target)) scrollToRow(row);
    }
    countRows();
    this.path?.draw(this.shown);
    this.showCurves(this.firstCurve);
    this.showWhole();
  }

  showCurves(first) {
    this.firstCurve = first;
    if (byId("channels")) byId("channels").value = first;
    this.curves.forEach((curve, k) => curve.draw(this.shown, first + k));
    const drawn = this.curves.filter(({ element }) => !element.hidden);
    for (const curve of drawn) {
      curve.model.height = Math.max(Math.round(CURVES_HEIGHT / drawn.length) - 20, LEAST_HEIGHT);
      curve.dress([this.time.start, this.time.end]);
    }
  }

  showWhole() {
    this.#pick(null);
    this.showTime(this.whole);
    this.path?.frameAll();
    this.path?.dress();
  }

  /** A span is moved, and if need be shortened, to lie within the record. */
  showTime([start, end]) {
    const [first, last] = this.whole;
    if (end - start >= last - first) [start, end] = this.whole;
    else if (start < first) [start, end] = [first, Math.min(first + end - start, last)];
    else if (end > last) [start, end] = [Math.max(last - end + start, first), last];
    this.time.setv({ start, end });
    this.#markTime();
  }

  #followTime() {
    this.showTime([this.time.start, this.time.end]);
  }

  #markTime() {
    const { start, end } = this.time;
    const span = this.span;
    for (const curve of this.curves) curve.dress([start, end]);
    this.path?.markWithin(span);
    for (const items of [this.legs, this.detections]) markWithin(items, span);
    const margin = (end - start) / 102;
    const step = (end - start) / (page.dated ? 10 : 500);
    const ends = (span ?? [start + margin, end - margin]).map((time) => timeText(time, step));
    byId("window").textContent = `${page.timeLabel}: ${page.day} ${ends.join(" to ")}`;
  }

  #pick(item) {
    for (const row of document.querySelectorAll("section:not(#targets) .picked"))
      row.classList.remove("picked");
    for (const figure of this.figures) figure.markPicked(item);
    item?.row.classList.add("picked");
    if (item) scrollToRow(item.row);
  }

  /** A click in a figure leaves that figure's view as it is. */
  #pickInFigure({ sensor, target, leg, detections }) {
    if (sensor) return this.#pick(this.sensorRows.find((row) => row.sensor === sensor.name));
    if (!this.target) {
      hideTooltip(this.figures);
      return this.choose(target);
    }
    const item = detections[0] ?? leg;
    this.#pick(item);
    if (item && (item.end < this.time.start || item.start > this.time.end))
      this.showTime(around(item));
    if (item) this.path?.reveal(around(item), [item.start, item.end]);
  }

  /** Brings what a row of a table stands for into view. */
  goTo(item) {
    if (item.sensor) {
      this.#pick(item);
      this.path?.frameAll();
    } else if (Number.isNaN(item.start)) {
      this.choose(item.target === this.target ? null : item.target);
    } else {
      if (item.target !== this.target) this.choose(item.target);
      const shown = (index) => this.curves.some((curve) => curve.index === index);
      if (item.curves.length && !item.curves.some(shown)) {
        this.showCurves(item.curves[0] - (item.curves[0] % this.curves.length));
      }
      this.#pick(item);
      this.showTime(around(item));
      this.path?.frameSpan(around(item));
    }
    const curve = this.curves.find(({ index }) => item.curves.includes(index));
    (this.path ?? curve ?? this.curves[0]).element.scrollIntoView({ block: "nearest" });
  }
}

/** A leg or a detection, with enough on either side to show how it came about. */
function around({ target, start, end, kind }) {
  const { time } = target.sheets[0];
  const [first, after] = rowsBetween(target.sheets[0], [start, end]);
  const [rows, margin] = [kind ? 5 : 20, (end - start) / 4];
  return [
    Math.min(start - margin, time[Math.max(first - rows, 0)]),
    Math.max(end + margin, time[Math.min(after + rows, time.length) - 1]),
  ];
}

function oncePerFrame(action) {
  let waiting = false;
  return () => {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      action();
    });
  };
}

/** Bokeh builds its figures in its own time. */
function start() {
  const roots = window.Bokeh?.documents?.[0]?.roots() ?? [];
  if (!roots.length || !roots.every((root) => Bokeh.index.find_one(root)?.has_finished())) {
    return setTimeout(start, 20);
  }
  new Explorer();
  document.body.dataset.ready = "";
}

start();
