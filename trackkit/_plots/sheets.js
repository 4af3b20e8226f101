// The page's data: each target's sheets, as pages.py describes them, and how values are written.

const page = JSON.parse(document.getElementById("data").textContent);

function unpacked(sheet) {
  const forms = { 1: Uint8Array, 4: Float32Array, 8: Float64Array };
  const columns = Object.entries(sheet).map(([name, [size, text]]) => {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
    return [name, new forms[size](bytes.buffer)];
  });
  return Object.fromEntries(columns);
}

const targets = page.targets.map(({ id, sheets }, k) => ({
  id,
  sheets: sheets.map(unpacked),
  colour: page.series[k % page.series.length],
  legs: [],
  detections: [],
}));
const sensors = page.sensors.map(({ name, path }) => ({ name, ...unpacked(path) }));
const scene = Object.entries(page.scene).map(([name, sheet]) => [name, unpacked(sheet)]);

/** The first row that is not before this time. */
function rowFrom(sheet, time) {
  let [low, high] = [0, sheet.time.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sheet.time[middle] < time) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The row of the sample at this time, or else of the next one. */
function rowAt(sheet, time) {
  const row = Math.min(rowFrom(sheet, time), sheet.time.length - 1);
  return sheet.copy?.[row] && sheet.time[row + 1] === sheet.time[row] ? row + 1 : row;
}

/** The first row from `start` to `end`, and the one after the last. */
function rowsBetween(sheet, [start, end]) {
  let after = rowFrom(sheet, end);
  while (sheet.time[after] === end) after++;
  return [rowFrom(sheet, start), after];
}

/** The least and the greatest of all the numbers in these lists; null if there are none. */
function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : null;
}

function legAt(target, time) {
  return target.legs.findLast((leg) => leg.start <= time && time <= leg.end);
}

/** `step` is the least difference of time that should show. */
function timeText(time, step) {
  if (!page.dated) {
    const decimals = step > 0 ? Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 12) : 6;
    return String(Number(time.toFixed(decimals)));
  }
  const text = new Date(Math.round(time)).toISOString().replace("T", " ");
  return text.slice(page.day ? 11 : 0, step < 999 ? 23 : step < 864e5 ? 19 : 10);
}

/** With three digits, or as many more as show a difference of `step`. */
function numberText(value, step = 0) {
  const needed = step > 0 && value ? Math.ceil(Math.log10(Math.abs(value) / step)) + 1 : 0;
  const whole = Math.floor(Math.log10(Math.abs(value) || 1)) + 1;
  return String(Number(value.toPrecision(Math.min(Math.max(3, needed, whole), 15))));
}
