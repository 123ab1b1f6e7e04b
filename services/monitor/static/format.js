// Figures and times as text.

export const NONE = "–";

const formats = new Map();

function cached(Format, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Format("en-GB", options));
  return formats.get(key);
}

function written(value, options) {
  if (value === null || value === undefined) return NONE;
  return cached(Intl.NumberFormat, { signDisplay: "negative", ...options })
    .format(value)
    .replace("-", "−");
}

const places = (count) => ({ minimumFractionDigits: count, maximumFractionDigits: count });

export const fixed = (value, count = 0) => written(value, places(count));
export const price = (value) => fixed(value, value < 100 ? 4 : 2);
export const percent = (value, count = 1) => written(value, { style: "percent", ...places(count) });
export const signed = (value, count = 1) =>
  written(value, { style: "percent", signDisplay: "exceptZero", ...places(count) });
export const points = (value) => (value === null ? NONE : `${fixed(value * 100, 1)} pt`);
export const plural = (count, one, many = `${one}s`) => `${fixed(count)} ${count === 1 ? one : many}`;

/** What writes a set of figures of unknown size, all with the same decimals so that they line up. */
export function alike(values, unit) {
  const sizes = values.filter((value) => typeof value === "number" && value).map(Math.abs);
  const [least, most] = [Math.min(...sizes), Math.max(...sizes)];
  if (unit === "fraction") return (value) => percent(value, most > 0 && most < 0.001 ? 4 : 2);
  const whole = (size) => Math.floor(Math.log10(size)) + 1;
  const count = sizes.every(Number.isInteger) ? 0 : Math.max(7 - whole(most), 3 - whole(least), 0);
  return (value) => fixed(value, Math.min(count, 10));
}

export function duration(seconds) {
  const whole = Math.max(Math.floor(seconds), 0);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  if (whole < 60) return `${whole}s`;
  if (whole < 3600) return `${Math.floor(whole / 60)}m ${two(whole % 60)}s`;
  if (whole < 172800) return `${Math.floor(whole / 3600)}h ${two((whole % 3600) / 60)}m`;
  return `${Math.floor(whole / 86400)} days`;
}

export const secondsUntil = (instant, now) => (Date.parse(instant) - Date.parse(now)) / 1000;

const MINUTES = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { weekday: "short", day: "numeric", month: "short" };
const dated = (instant, options) => cached(Intl.DateTimeFormat, options).format(new Date(instant));

export const time = (instant, timeZone = "UTC") => dated(instant, { ...MINUTES, timeZone });
export const clock = (instant, timeZone = "UTC") =>
  dated(instant, { ...MINUTES, second: "2-digit", timeZone });
export const day = (instant, timeZone = "UTC") => dated(instant, { ...DAY, timeZone }).replace(",", "");
export const year = (instant, timeZone = "UTC") => dated(instant, { year: "numeric", timeZone });
export const place = (zone) => zone.split("/").pop().replaceAll("_", " ");

/** A window's times, with its day unless that is `today`. */
export function span(window, zone, today) {
  const times = `${time(window.start, zone)}–${time(window.end, zone)}`;
  return window.date === today ? times : `${day(window.date)} ${times}`;
}

const SCALES = { "": 1, k: 1e3, m: 1e6, mm: 1e6, b: 1e9, bn: 1e9 };

/** An amount as a trader types it: 250m, 1.5bn, -40,000,000. Null if it is none. */
export function amount(text) {
  const plain = text.toLowerCase().replace(/[\s_]/g, "").replace("−", "-");
  // A comma counts only between thousands, so that 1,5m is refused rather than read as 15m.
  const match = /^([+-]?(?:\d{1,3}(?:,\d{3})+|\d*)(?:\.\d+)?(?:e\d+)?)(k|mm?|bn?|)$/.exec(plain);
  const value = match && Number(match[1].replaceAll(",", "")) * SCALES[match[2]];
  return value && Math.abs(value) <= 1e15 ? value : null;
}
