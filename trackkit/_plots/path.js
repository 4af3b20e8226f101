// The figure of the paths: what it draws, marks and frames.

const GAP = page.kinds.indexOf("gap");
const MOST_LABELS = 40;

/** The path over a span of time. Its ends lie between samples, as the span's do. */
function stretch(sheet, span) {
  const [first, after] = rowsBetween(sheet, span);
  const between = (values, k, time) => {
    const share = (time - sheet.time[k - 1]) / (sheet.time[k] - sheet.time[k - 1]);
    return Number.isFinite(share) ? [values[k - 1] + share * (values[k] - values[k - 1])] : [];
  };
  const along = (values) => [
    ...between(values, first, span[0]),
    ...values.subarray(first, after),
    ...between(values, after, span[1]),
  ];
  return { xs: along(sheet.x), ys: along(sheet.y) };
}

class Path extends Figure {
  draw(shown) {
    const alone = shown.length === 1;
    const each = (rows) => shown.flatMap((target) => rows(target.sheets[0], target));
    const lines = each((s, target) =>
      coloured(pieces(s, s.x, s.y), target, alone, alone ? 3.5 : 2),
    );
    const others = targets.filter((target) => !shown.includes(target)).map((own) => own.sheets[0]);
    const tinted = (marks, target, kind) =>
      marks.map((mark) => ({ ...mark, colour: alone ? page.colours[kind] : target.colour }));
    this.shown = shown;
    this.fill(
      "others",
      others.map((sheet) => ({ xs: sheet.x, ys: sheet.y })),
    );
    this.fill(
      "lines",
      lines.filter((line) => line.kind !== GAP),
    );
    this.fill(
      "gaps",
      lines.filter((line) => line.kind === GAP),
    );
    this.fill(
      "stops",
      each((sheet, target) => tinted(this.#stops(sheet, target, alone ? 24 : 0), target, "stop")),
    );
    this.fill(
      "fixes",
      each((s, own) =>
        tinted(
          points(s.fix_x, s.fix_y, (k) => !s.wild[k]),
          own,
          "fix",
        ),
      ),
    );
    this.fill(
      "outliers",
      each((s) => points(s.fix_x, s.fix_y, (k) => s.wild[k])),
    );
    this.fill(
      "detections",
      each((s, own) => own.detections.map((d) => this.place(s, d.start))),
    );
    this.fill(
      "sensors",
      sensors.map(({ x, y }) => ({ x: x.at(-1), y: y.at(-1) })),
    );
    this.fill(
      "sensor paths",
      sensors.map(({ x, y }) => ({ xs: x, ys: y })),
    );
  }

  place(sheet, time) {
    const row = rowAt(sheet, time);
    return { x: sheet.x[row], y: sheet.y[row] };
  }

  /** Rings that grow with the stop's share of the time. */
  #stops(sheet, target, growth) {
    const whole = sheet.time.at(-1) - sheet.time[0];
    const size = ({ start, end }) => (growth ? 10 : 6) + growth * Math.sqrt((end - start) / whole);
    const stops = target.legs.filter((leg) => leg.kind === "stop");
    return stops.map((leg) => ({
      ...this.place(sheet, (leg.start + leg.end) / 2),
      size: size(leg),
    }));
  }

  /** Marks where the targets were in a span of time, and keeps only that time's clutter. */
  markWithin(span) {
    const stretches = span ? this.shown.map((target) => stretch(target.sheets[0], span)) : [];
    this.fill(
      "within",
      stretches.filter(({ xs }) => xs.length),
    );
    for (const [name, { time, x, y }] of scene) {
      this.fill(
        name,
        points(x, y, (k) => !span || !(time[k] < span[0] || time[k] > span[1])),
      );
    }
  }

  markPicked(item) {
    const sheet = item?.target?.sheets[0];
    const moving = sheet && item.kind && item.kind !== "stop";
    const sensor = sensors.find(({ name }) => name === item?.sensor);
    const spots = sheet && !moving ? [this.place(sheet, (item.start + item.end) / 2)] : [];
    this.fill("picked", moving ? [stretch(sheet, [item.start, item.end])] : []);
    this.fill("spot", sensor ? [{ x: sensor.x.at(-1), y: sensor.y.at(-1) }] : spots);
  }

  /** Frames the targets and the sensors, but no outlier: one can be a continent away. */
  frameAll() {
    const clutter = this.shown.length === targets.length ? scene.map(([, sheet]) => sheet) : [];
    const parts = [...this.shown.map((target) => target.sheets[0]), ...sensors, ...clutter];
    this.#frame(extent(parts.map(({ x }) => x)), extent(parts.map(({ y }) => y)), 0);
  }

  frameSpan(span) {
    const sheet = this.shown[0].sheets[0];
    const { xs, ys } = stretch(sheet, span);
    const whole = Math.max(
      ...[sheet.x, sheet.y].map((own) => extent([own])).map(([a, b]) => b - a),
    );
    this.#frame(extent([xs]), extent([ys]), page.onGlobe ? 150 : whole / 50);
  }

  /** Frames a span of time, unless some of the path in `part` is in view already. */
  reveal(span, part) {
    const sheet = this.shown[0].sheets[0];
    const { xs, ys } = stretch(sheet, part);
    if (!xs.some((x, k) => this.view.frame.bbox.contains(...this.screen(x, ys[k]))))
      this.frameSpan(span);
  }

  #frame(across, up, least) {
    if (!across || !up) return;
    this.box = { across, up, least };
    this.refit();
  }

  /** Both axes have one scale, whatever the shape of the frame. */
  refit() {
    const { across, up, least } = this.box;
    const { width, height } = this.view.frame.bbox;
    if (!(width > 0 && height > 0)) return;
    const smallest = Math.max(least, page.onGlobe ? 40 : 0) / Math.min(width, height);
    const tight = Math.max((across[1] - across[0]) / width, (up[1] - up[0]) / height);
    const scale = Math.max(1.16 * tight, smallest) || 1 / height;
    const centre = (range, [low, high], pixels) => {
      const [middle, half] = [(low + high) / 2, (scale * pixels) / 2];
      range.setv({ start: middle - half, end: middle + half });
    };
    centre(this.model.x_range, across, width);
    centre(this.model.y_range, up, page.flipped ? -height : height);
  }

  /** What depends on the zoom: the size of the marks, and which names have room. */
  dress() {
    this.sizeMarks("fixes", 1.3, 4.5);
    this.sizeMarks("detections", 3, 12);
    const named = this.layer("sensors").visible ? sensors : [];
    const names = named.map(({ name, x, y }) => [name, x, y, page.colours.sensor]);
    if (targets.length > 1) {
      names.push(...this.shown.map(({ id, sheets: [{ x, y }] }) => [id, x, y, "#222"]));
    }
    const [labels, frame] = [[], this.view.frame.bbox];
    for (const [name, xs, ys, colour] of names) {
      const [x, y, text] = [xs.at(-1), ys.at(-1), String(name).slice(0, 24)];
      const [sx, sy] = this.screen(x, y);
      const width = 7 * text.length + 8;
      const flipped = sx + width > frame.right;
      const left = flipped ? sx - width : sx;
      const covers = (o) =>
        Math.abs(o.sy - sy) < 13 && o.left < left + width && left < o.left + o.width;
      if (
        labels.length < MOST_LABELS + named.length &&
        frame.contains(sx, sy) &&
        !labels.some(covers)
      ) {
        const side = flipped ? { align: "right", shift: -6 } : { align: "left", shift: 6 };
        labels.push({ x, y, text, colour, sy, left, width, ...side });
      }
    }
    this.fill("labels", labels);
  }
}
