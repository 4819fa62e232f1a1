// Numbers and times in words. Every clock time carries its zone.

export const DENMARK = "Europe/Copenhagen";
const NONE = "–";
export const MINUTE_MS = 60_000;
export const DAY_MS = 86_400_000;
const OFFSETS_MINUTES = [0, 60, 120]; // those of UTC and of Denmark

/** The chosen zone, and the service's time, which in the demo is not the browser's. */
export const clock = { zone: DENMARK, now: new Date().toISOString() };

export function number(value, decimals = 2, signDisplay = "negative") {
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay };
  return value == null ? NONE : value.toLocaleString("en-GB", options).replace("-", "−");
}

export const signed = (value, decimals = 2) => number(value, decimals, "exceptZero");
export const energy = (value) => number(value, value && Math.abs(value) < 0.1 ? 4 : 2);
export const mwh = (value) => (value == null ? NONE : `${energy(value)} MWh`);
export const eur = (value, write = number) =>
  value == null ? NONE : `${write(value, Math.abs(value) < 100 ? 2 : 0)} EUR`;
export const count = (amount, noun) => `${number(amount, 0)} ${noun}${amount === 1 ? "" : "s"}`;

export function duration(minutes) {
  const whole = Math.max(Math.floor(minutes), 0);
  if (whole < 60) return `${whole} min`;
  if (whole < 48 * 60) return `${Math.floor(whole / 60)} h${whole % 60 ? ` ${whole % 60} min` : ""}`;
  return count(Math.floor(whole / 1440), "day");
}

export const inTime = (time) => `in ${duration(Math.ceil((new Date(time) - new Date(clock.now)) / MINUTE_MS))}`;

const readers = new Map();

function partsOf(time, timeZone) {
  if (!readers.has(timeZone)) {
    const fields = { year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit" };
    readers.set(
      timeZone,
      new Intl.DateTimeFormat("en-GB", { ...fields, hourCycle: "h23", timeZone, timeZoneName: "short" }),
    );
  }
  const parts = Object.fromEntries(
    readers
      .get(timeZone)
      .formatToParts(new Date(time))
      .map((p) => [p.type, p.value]),
  );
  return {
    day: `${parts.year}-${parts.month}-${parts.day}`,
    hour: `${parts.hour}:${parts.minute}`,
    zone: parts.timeZoneName,
  };
}

export const iso = (time) => new Date(time).toISOString().replace(".000", "");
export const danishDay = (time) => partsOf(time, DENMARK).day;
export const dayAfter = (day) => new Date(Date.parse(day) + DAY_MS).toISOString().slice(0, 10);
export const zoneName = (zone) => (zone === DENMARK ? "Danish time" : "UTC");

/** The time as a clock in `zone` shows it, which is the only form that plotly.js reads. */
export function wallClock(time, zone) {
  const { day, hour } = partsOf(time, zone);
  return `${day} ${hour}`;
}

/** The moments at which a clock in `zone` shows `shown`: none when clocks go forward, and two when they go back. */
export function timesAt(shown, zone) {
  const asUtcMs = Date.parse(`${shown.replace(" ", "T")}Z`);
  const candidates = OFFSETS_MINUTES.map((offset) => new Date(asUtcMs - offset * MINUTE_MS).toISOString());
  return candidates.filter((time) => wallClock(time, zone) === shown);
}

/** The starts of a Danish day's periods. */
export function periodsOf(day, minutes) {
  const [first, end] = [day, dayAfter(day)].map((each) => Date.parse(timesAt(`${each} 00:00`, DENMARK)[0]));
  const stepMs = minutes * MINUTE_MS;
  return Array.from({ length: (end - first) / stepMs }, (_, index) => iso(first + index * stepMs));
}

/** Write a calendar day, given as YYYY-MM-DD. */
export function date(day, fields = { day: "numeric", month: "short", year: "numeric" }) {
  return new Date(day).toLocaleDateString("en-GB", { ...fields, timeZone: "UTC" });
}

export function dateAndTime(time) {
  const { day, hour, zone } = partsOf(time, clock.zone);
  return `${date(day)}, ${hour} ${zone}`;
}

/** Leave out the date if it is today's, and the year if it is this one. */
export function when(time) {
  const { day, hour, zone } = partsOf(time, clock.zone);
  const today = partsOf(clock.now, clock.zone).day;
  if (day === today) return `${hour} ${zone}`;
  const isThisYear = day.slice(0, 4) === today.slice(0, 4);
  return isThisYear ? `${date(day, { day: "numeric", month: "short" })}, ${hour} ${zone}` : dateAndTime(time);
}

/** Name the Danish days in [start, end). */
export function days({ start, end }) {
  const [first, last] = [danishDay(start), danishDay(new Date(end) - MINUTE_MS)];
  return first === last ? date(first) : `${date(first)} to ${date(last)}`;
}
