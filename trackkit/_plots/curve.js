// A figure against time. It can draw any one of the page's curves.

class Curve extends Figure {
  /** `index` is that of the page's curve to draw here. */
  draw(shown, index) {
    const curve = page.curves[index];
    const alone = shown.length === 1;
    Object.assign(this, { shown, index, curve });
    this.element.hidden = !curve || !(alone || curve.overview);
    if (this.element.hidden) return;
    const { line, dots, thin_line: thin } = curve;
    const each = (rows) => shown.flatMap((target) => rows(target.sheets[curve.sheet], target));
    const period = line === "course" ? 360 : 0;
    const lines = (s, target) =>
      coloured(pieces(s, s.time, s[line], period), target, alone, alone ? 1.8 : 1);
    const fixes = (wild) => (s) =>
      points(s.time, s[dots], (k) => Boolean(s[`${dots}_wild`]?.[k]) === wild);
    this.element.firstChild.textContent =
      curve.label + (thin && alone ? "; in black, with the climb" : "");
    this.fill("lines", line ? each(lines) : []);
    this.fill("thin lines", thin && alone ? each((s) => pieces(s, s.time, s[thin])) : []);
    this.fill("fixes", dots && alone ? each(fixes(false)) : []);
    this.fill("outliers", dots && alone ? each(fixes(true)) : []);
    this.fill(
      "detections",
      each((_, target) => this.marks(target)),
    );
  }

  marks(target) {
    const sheet = target.sheets[this.curve.sheet];
    const own = target.detections.filter(({ curves }) => curves.includes(this.index));
    const marks = own.map((item) => ({
      item,
      x: item.start,
      y: sheet[this.curve.line][rowAt(sheet, item.start)],
    }));
    return marks.filter(({ y }) => Number.isFinite(y));
  }

  markPicked(item) {
    this.fill("picked", item?.target ? [item] : []);
  }

  /** Fits the vertical axis to what lies in this span of time, but for outliers. */
  dress(span) {
    if (this.element.hidden) return;
    const { line, dots, thin_line: thin } = this.curve;
    const names = this.shown.length === 1 ? [line, dots, thin] : [line];
    const values = this.shown.flatMap((target) => {
      const sheet = target.sheets[this.curve.sheet];
      const [first, after] = rowsBetween(sheet, span);
      const from = Math.max(first - 1, 0);
      return names.filter(Boolean).map((name) => {
        const wild = sheet[`${name}_wild`];
        return sheet[name].subarray(from, after + 1).filter((_, k) => !wild?.[from + k]);
      });
    });
    const fixed = ["speed", "residual"].includes(line ?? dots) ? [0] : [];
    const [low, high] = extent([...values, fixed]) ?? [0, 1];
    const flat = high - low <= 1e-12 * Math.abs(high);
    const margin = flat ? Math.abs(high) / 100 || 1 : 0.08 * (high - low);
    this.model.y_range.setv({
      start: low - (flat && fixed.length ? 0.08 : margin),
      end: high + margin,
    });
    this.sizeMarks("fixes", 2, 5);
    this.sizeMarks("detections", 4, 11);
  }
}
