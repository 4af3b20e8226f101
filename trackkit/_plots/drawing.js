// What the path and the curves share: filling the layers that figures.py made.

const CROWD = 100; // In the view of a fleet, more detections than this would hide the targets.

/** A Bokeh figure with its element on the page. */
class Figure {
  constructor(name, element) {
    this.name = name;
    this.element = element;
    this.model = Bokeh.documents[0].get_model_by_name(name);
    this.view = Bokeh.index.find_one(this.model);
    this.layers = new Map(this.model.renderers.map((own) => [own.name, own]));
    this.cursor = element.appendChild(document.createElement("div"));
    Object.assign(this.cursor, { className: "cursor", hidden: true });
  }

  layer(name) {
    return this.layers.get(`${this.name} ${name}`);
  }

  /** Gives a layer these rows, each an object with a value for the columns that it uses. */
  fill(name, rows) {
    const source = this.layer(name).data_source;
    const columns = source.columns().map((column) => [column, rows.map((row) => row[column] ?? 0)]);
    source.data = Object.fromEntries(columns);
  }

  /** From the data's coordinates to pixels from the figure's corner. */
  screen(x, y) {
    const { x_scale, y_scale } = this.view.frame;
    return [x_scale.compute(x), y_scale.compute(y)];
  }

  /** Marks are small while there are many of them in view, so that the line shows. */
  sizeMarks(name, least, most) {
    const { x, y } = this.layer(name).data_source.data;
    const { x_range: across, y_range: up } = this.model;
    const within = (value, range) => value >= range.min && value <= range.max;
    const count = x.filter((value, k) => within(value, across) && within(y[k], up)).length;
    const room = this.view.frame.bbox.width / Math.max(count, 1);
    const size = Math.round(2 * Math.min(least + room / 1.5, most)) / 2;
    const crowded = name === "detections" && this.shown.length > 1 && count > CROWD;
    this.layer(name).glyph.size = { value: crowded ? 0 : size };
  }
}

function points(xs, ys, wanted = () => true) {
  const found = [];
  for (let k = 0; k < xs.length; k++) {
    if (Number.isFinite(xs[k] + ys[k]) && wanted(k)) found.push({ x: xs[k], y: ys[k] });
  }
  return found;
}

/**
 * A line in pieces, one for each run of legs of a kind. An angle that passes its `period` leaves at
 * one edge and comes back at the other, and draws no line across the plot.
 */
function pieces(sheet, xs, ys, period = 0) {
  const found = [];
  let piece = null;
  for (let k = 0; k + 1 < xs.length; k++) {
    const [kind, step] = [sheet.kind?.[k] ?? 0, ys[k + 1] - ys[k]];
    if (Number.isNaN(step)) {
      piece = null;
      continue;
    }
    const wrap = period && period * Math.round(step / period);
    if (piece?.kind !== kind) found.push((piece = { kind, xs: [xs[k]], ys: [ys[k]] }));
    piece.xs.push(xs[k + 1]);
    piece.ys.push(ys[k + 1] - wrap);
    if (wrap) piece = null;
  }
  return found;
}

/** One target is coloured by its legs, and several each by a colour of its own. */
function coloured(lines, target, alone, width) {
  const colour = (kind) => (alone ? page.colours[page.kinds[kind]] : target.colour);
  return lines.map((line) => ({ ...line, colour: colour(line.kind), width }));
}
