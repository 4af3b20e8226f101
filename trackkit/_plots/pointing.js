// What is under the pointer, and the one tooltip that tells of it.

const REACH = 24; // In pixels, from the pointer to a sample.
const MARK_REACH = 8;

const tooltip = document.body.appendChild(document.createElement("div"));
Object.assign(tooltip, { id: "tooltip", hidden: true });

/** Of these rows, the one that `distance` finds nearest, if it is within `reach`. */
function nearest(candidates, distance, reach) {
  let best = null;
  for (const { target, sheet, rows } of candidates) {
    for (let row = rows[0]; row < rows[1]; row++) {
      const off = distance(sheet, row);
      if (off < (best?.off ?? reach)) best = { target, sheet, row, off, time: sheet.time[row] };
    }
  }
  return best;
}

function marksNear(figure, marks, sx, sy) {
  const { visible, glyph } = figure.layer("detections");
  if (!visible || !glyph.size.value) return [];
  const off = ({ x, y }) => Math.hypot(...figure.screen(x, y).map((own, k) => own - [sx, sy][k]));
  const near = marks.filter((mark) => off(mark) < MARK_REACH);
  return near.sort((a, b) => off(a) - off(b)).map(({ item }) => item);
}

function underOnPath(figure, sx, sy, span) {
  const off = (x, y) => {
    const [px, py] = figure.screen(x, y);
    return Math.sqrt((px - sx) ** 2 + (py - sy) ** 2);
  };
  const sensor = sensors.find(({ x, y }) => off(x.at(-1), y.at(-1)) < MARK_REACH);
  if (sensor && figure.layer("sensors").visible) return { sensor };
  // Where a path crosses itself, the pass within the chosen time is the one that is meant.
  const outside = (time) => (span && (time < span[0] || time > span[1]) ? 4 : 0);
  const distance = (s, k) => (s.copy[k] ? Infinity : off(s.x[k], s.y[k]) + outside(s.time[k]));
  const all = figure.shown.map((target) => {
    const [sheet] = target.sheets;
    return { target, sheet, rows: [0, sheet.time.length] };
  });
  const found = nearest(all, distance, REACH) ?? onAStep(figure, all, sx, sy);
  if (!found) return null;
  const { target, sheet } = found;
  const marks = target.detections.map((item) => ({ item, ...figure.place(sheet, item.start) }));
  return { leg: legAt(target, found.time), ...found, detections: marksNear(figure, marks, sx, sy) };
}

/** Between samples that lie far apart, the line itself can be pointed at. It tells of its leg. */
function onAStep(figure, all, sx, sy) {
  const distance = ({ x, y }, k) => {
    const [[ax, ay], [bx, by]] = [figure.screen(x[k], y[k]), figure.screen(x[k + 1], y[k + 1])];
    const share =
      ((sx - ax) * (bx - ax) + (sy - ay) * (by - ay)) / Math.hypot(bx - ax, by - ay) ** 2;
    const off = Math.hypot(ax + share * (bx - ax) - sx, ay + share * (by - ay) - sy);
    return share > 0 && share < 1 ? off : Infinity;
  };
  const found = nearest(all, distance, MARK_REACH);
  const middle = found && (found.time + found.sheet.time[found.row + 1]) / 2;
  return found && { ...found, row: null, time: null, leg: legAt(found.target, middle) };
}

function underOnCurve(figure, sx, sy) {
  const { curve, shown } = figure;
  const { x_scale, y_scale } = figure.view.frame;
  const [time, alone] = [x_scale.invert(sx), shown.length === 1];
  // For one target the time decides, and the height only among the samples of a pixel or two.
  const distance = (sheet, k) => {
    const up = Math.abs(y_scale.compute(sheet[curve.line ?? curve.dots][k]) - sy);
    const across = Math.abs(x_scale.compute(sheet.time[k]) - sx);
    if (sheet.copy?.[k]) return Infinity;
    return alone ? across + (Number.isNaN(up) ? 2 : Math.min(up / 20, 2)) : Math.hypot(across, up);
  };
  const span = alone
    ? [-Infinity, Infinity]
    : [sx - REACH, sx + REACH].map((x) => x_scale.invert(x));
  const all = shown.map((target) => {
    const sheet = target.sheets[curve.sheet];
    return { target, sheet, rows: rowsBetween(sheet, span) };
  });
  const found = nearest(all, distance, alone ? Infinity : REACH);
  if (!found) return null;
  const { target, sheet, row } = found;
  const detections = marksNear(figure, figure.marks(target), sx, sy);
  const leg = legAt(target, alone ? time : found.time);
  // The fixes at the ends of a stop or a gap say nothing of the time between them.
  const atAnEnd =
    leg && !(found.time > leg.start && found.time < leg.end) && leg.start > sheet.time[0];
  const paused = leg?.kind === "gap" || (leg?.kind === "stop" && atAnEnd);
  const far = Math.abs(x_scale.compute(sheet.time[row]) - sx) > 1;
  if (alone && paused && far) return { target, sheet, row: null, time, leg, detections };
  return { ...found, leg, detections };
}

/** The tooltip's lines, each with its class. A value that there is not has no line. */
function linesOf({ sensor, target, sheet, row, time, leg, detections }, label) {
  if (sensor) return [[`sensor ${sensor.name}`, "strong"]];
  const name = targets.length > 1 ? [[target.id, "strong"]] : [];
  const step = (sheet.time.at(-1) - sheet.time[0]) / sheet.time.length || 0;
  const digits = page.dated ? step * 1.5 : step / 100;
  const when = time === null ? [] : [[`${page.timeLabel}: ${timeText(time, digits)}`, "strong"]];
  const known = page.hover.filter(([column]) => Number.isFinite(sheet[column][row]));
  const values = known.map(([column, words]) => {
    const fine = ["level", "fix"].includes(column) ? sheet.std[row] / 2 : 0;
    return [`${words}: ${numberText(sheet[column][row], fine)}`];
  });
  const wild = (sheet.wild ?? sheet.fix_wild)[row] ? [["This sample is an outlier."]] : [];
  const events = detections.slice(0, 3).map(({ words }) => [`◆ ${words}`, "event"]);
  if (detections.length > 3) events.push([`and ${detections.length - 3} more here`, "event"]);
  return [
    ...name,
    ...(label ? [[label, "strong"]] : []),
    ...when,
    ...events,
    ...values,
    ...wild,
    ...(leg ? [[leg.words]] : []),
  ];
}

function showTooltip(lines, event) {
  const element = ([text, kind = ""]) =>
    Object.assign(document.createElement("div"), { textContent: text, className: kind });
  tooltip.replaceChildren(...lines.map(element));
  tooltip.hidden = false;
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const room = document.documentElement.clientWidth;
  const left = event.clientX + 16 + width < room ? event.clientX + 16 : event.clientX - 16 - width;
  const below = event.pointerType === "mouse" && event.clientY + 16 + height < innerHeight;
  const top =
    below || event.clientY < height + 16 ? event.clientY + 16 : event.clientY - 16 - height;
  tooltip.style.left = `${scrollX + Math.max(left, 2)}px`;
  tooltip.style.top = `${scrollY + top}px`;
}

/** Rings the sample in each of the figures that shows it. */
function showCursors(figures, found) {
  for (const figure of figures) {
    figure.cursor.hidden = true;
    if (!found?.target || found.time === null || figure.element.hidden) continue;
    const sheet = found.target.sheets[figure.curve?.sheet ?? 0];
    const row = sheet === found.sheet ? found.row : rowAt(sheet, found.time);
    const [x, y] = figure.curve ? ["time", figure.curve.line ?? figure.curve.dots] : ["x", "y"];
    const [sx, sy] = figure.screen(sheet[x][row], sheet[y][row]);
    if (!figure.view.frame.bbox.contains(sx, sy)) continue;
    const [own, outer] = [figure.view.el, figure.element].map((e) => e.getBoundingClientRect());
    figure.cursor.style.left = `${own.left - outer.left + sx}px`;
    figure.cursor.style.top = `${own.top - outer.top + sy}px`;
    figure.cursor.hidden = false;
  }
}

function hideTooltip(figures) {
  tooltip.hidden = true;
  showCursors(figures, null);
}

/** `span` gives the chosen time, and `pick` is called with what was clicked or tapped. */
function watchPointer(figure, figures, span, pick) {
  const surface = figure.view.canvas_view.events_el;
  const point = (event) => {
    const box = figure.view.el.getBoundingClientRect();
    const [sx, sy] = [event.clientX - box.left, event.clientY - box.top];
    const under = figure.curve ? underOnCurve : underOnPath;
    const found = figure.view.frame.bbox.contains(sx, sy) ? under(figure, sx, sy, span()) : null;
    if (!found) return hideTooltip(figures);
    showTooltip(linesOf(found, found.sheet?.kind ? "" : figure.curve?.label), event);
    showCursors(figures, found);
    return found;
  };

  let press = null;
  const moved = (event) => [event.clientX - press.x, event.clientY - press.y].map(Math.abs);
  surface.style.touchAction = "pan-y"; // A swipe up or down is the page's.
  surface.addEventListener("pointerdown", (event) => {
    press = { x: event.clientX, y: event.clientY, dragged: !event.isPrimary };
  });
  // This runs before Bokeh's own handler, which would take the start of a swipe for a drag.
  const onMove = (event) => {
    if (!press) return event.pointerType === "touch" || point(event);
    const [across, down] = moved(event);
    const touch = event.pointerType === "touch";
    press.dragged ||= touch ? across > Math.max(down, 8) : across + down > 4;
    if (press.dragged) hideTooltip(figures);
    else if (touch) event.stopPropagation();
  };
  figure.element.addEventListener("pointermove", onMove, { capture: true });
  surface.addEventListener("pointerup", (event) => {
    const found = press && !press.dragged && event.button === 0 && point(event);
    press = null;
    if (found) pick(found);
  });
  surface.addEventListener("pointercancel", () => {
    press = null;
    hideTooltip(figures);
  });
  surface.addEventListener(
    "pointerleave",
    (event) => event.pointerType === "touch" || hideTooltip(figures),
  );
}
