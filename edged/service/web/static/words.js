// Words, numbers and times, as an operator reads them.

const DAY_S = 86400;
const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { day: "numeric", month: "short" };
const TONES = {
  absent: "Offline or quiet",
  alarm: "Alarm",
  blind: "Blind",
  unknown: "Unknown",
  partly: "Partly blind",
  problem: "Needs attention",
  paused: "Paused",
  waiting: "Waiting",
  learning: "Learning",
  shelved: "Shelved",
  ok: "Normal",
  lost: "Unknown",
};
// For each state of a stream, its word and its tone.
const STATES = {
  incident: ["Incident", "alarm"],
  silent: ["Silent", "partly"],
  paused: ["Paused", "paused"],
  shelved: ["Shelved", "shelved"],
  waiting: ["No reading yet", "waiting"],
  learning: ["Learning", "learning"],
  off: ["Switched off", "waiting"],
  unknown: ["Unknown", "lost"],
  normal: ["Normal", "ok"],
};
const ENDINGS = {
  recovered: "Recovered",
  adopted: "Became normal",
  silent: "Went silent",
  accept: "Accepted",
  false: "False alarm",
  reset: "Reset",
  pause: "Paused",
  shelve: "Shelved",
  replaced: "Lost track",
};
const DEEDS = {
  ack: "Acknowledged",
  shelve: "Shelved",
  unshelve: "Unshelved",
  false: "Marked as a false alarm",
  accept: "Accepted as normal",
  pause: "Paused",
  resume: "Resumed",
  reset: "Reset",
};
const ABSENCES = { stopped: "edged was not running", no_broker: "edged had no broker" };

const count = (value) => value.toLocaleString("en");
const several = (value, thing) => `${count(value)} ${thing}${value === 1 ? "" : "s"}`;

// A control character could turn the text around it backwards.
const plain = (text) => text.replace(/[\p{Cc}\p{Cf}]/gu, "?");

// A long name breaks after a slash where it can.
const named = (name) =>
  element(
    "bdi",
    plain(name)
      .split("/")
      .map((level, i) => (i ? ["/", element("wbr"), level] : level)),
  );

// With the digits that tell two values apart which differ by `detail`. Thousands get no comma, which
// is the decimal mark in much of the world.
function number(value, detail = 0) {
  const size = Math.floor(Math.log10(Math.abs(value) || 1));
  if (size >= 9 || size < -5) return value.toPrecision(3);
  const wanted = detail ? 1 - Math.floor(Math.log10(Math.abs(detail))) : 3 - size;
  const decimals = Math.max(0, Math.min(wanted, 6 - size, 10));
  return (Number(value.toFixed(decimals)) + 0).toLocaleString("en", {
    maximumFractionDigits: decimals,
    useGrouping: false,
  });
}

const withUnit = (text, unit) =>
  !unit || unit.startsWith("/") ? text + plain(unit ?? "") : `${text}\u00a0${plain(unit)}`;
const reading = (value, band, unit) =>
  value === null ? "no reading" : withUnit(number(value, band), unit);

// A stream that never varies, such as a set point, has a band of a few millionths.
const isFlat = (low, high) => high - low <= 5e-6 * Math.max(Math.abs(high), 1);

function expectation(expected, band, unit) {
  if (expected === null) return "";
  const [low, high] = [expected - band, expected + band].map((end) => number(end, 10 * band));
  const isExact = low === high || isFlat(expected - band, expected + band);
  return `expected ${withUnit(isExact ? number(expected, band) : `${low} to ${high}`, unit)}`;
}

function moment(seconds) {
  const date = new Date(seconds * 1000);
  const format = { ...DATE, ...TIME, second: date.getSeconds() ? "2-digit" : undefined };
  if (date.getFullYear() !== new Date().getFullYear()) format.year = "numeric";
  return date.toLocaleString(undefined, format).replaceAll(" ", "\u00a0");
}

function duration(seconds) {
  const units = [
    ["days", DAY_S],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.round(Math.max(seconds, 0) / size)}\u00a0${unit}`;
}

// What the daemon says of a change is in the present.
const changeIn = (words, isOver) =>
  plain(isOver ? words.replace(/^is /, "was ").replace(", now at ", ", at ") : words);

const signed = ({ by, note }) => [
  by && [" by ", named(by)],
  note && [": ", element("q", named(note))],
];
