"use strict";
// G against h. The scale is linear up to h and logarithmic above, because a fault can send G to
// thousands of times h, and the healthy past should still be readable.

const LIMIT_HEIGHT = 0.45;
const FEWEST_STEPS = 60;
const TICKS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY_S = 86400;
const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { day: "numeric", month: "short" };

function number(value) {
  if (value >= 1e9) return value.toExponential(0);
  if (value >= 1e5) return value.toLocaleString("en", { notation: "compact" });
  return value >= 100 ? Math.round(value).toLocaleString("en") : value.toFixed(1);
}

function moment(when) {
  const date = new Date(when), today = new Date();
  const format = { ...TIME, second: date.getSeconds() ? "2-digit" : undefined };
  if (date.toDateString() !== today.toDateString()) Object.assign(format, DATE);
  if (date.getFullYear() !== today.getFullYear()) format.year = "numeric";
  return date.toLocaleString(undefined, format);
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function timeTicks(start, end, most) {
  const least = (end - start) / most;
  const every = TICKS_S.find((seconds) => seconds >= least) ?? Math.ceil(least / DAY_S) * DAY_S;
  const zone = new Date(end * 1000).getTimezoneOffset() * 60;
  const ticks = [];
  for (let time = Math.ceil((start - zone) / every) * every + zone; time <= end; time += every) {
    let format = every < 60 ? { ...TIME, second: "2-digit" } : TIME;
    if ((time - zone) % DAY_S === 0 || every >= DAY_S) format = DATE;
    ticks.push([time, new Date(time * 1000).toLocaleString(undefined, format)]);
  }
  return ticks;
}

// `pointer` is how far from the left edge the user points, or null.
function drawChart(svg, { history, h, time, period_s }, pointer) {
  const { width, height } = svg.getBoundingClientRect();
  const left = 46, right = width - 6, top = 8, bottom = height - 22;
  const end = time ?? Date.now() / 1000;
  const start = Math.min(history[0]?.[0] ?? end, end - FEWEST_STEPS * period_s);
  const decades = Math.max(1, Math.ceil(Math.log10(Math.max(h, ...history.map((p) => p[1])) / h)));
  const x = (at) => left + ((at - start) / (end - start)) * (right - left);
  const y = (g) => {
    const above = LIMIT_HEIGHT + ((1 - LIMIT_HEIGHT) * Math.log10(g / h)) / decades;
    return bottom - (g > h ? above : (LIMIT_HEIGHT * Math.max(g, 0)) / h) * (bottom - top);
  };
  const level = (g, label, line, text) => [
    shape("line", { class: line, x1: left, x2: right, y1: y(g), y2: y(g) }),
    shape("text", { class: text, x: left - 6, y: y(g) + 4, "text-anchor": "end" }, label),
  ];

  // A point stands for one or more steps. A longer wait than usual is a hole, and is left blank.
  const waits = history.slice(1).map((point, i) => point[0] - history[i][0]).sort((a, b) => a - b);
  const usual = waits[waits.length >> 1] ?? period_s;
  let line = "", bands = "";
  history.forEach(([at, g, alarm], i) => {
    const joined = i > 0 && at - history[i - 1][0] <= 3 * usual;
    line += `${joined ? "L" : "M"}${x(at).toFixed(1)} ${y(g).toFixed(1)}${joined ? "" : "h0"}`;
    const until = Math.max(x(Math.min(at + usual, end)), x(at) + 2);
    if (alarm) bands += `M${x(at)} ${top}H${until}V${bottom}H${x(at)}Z`;
  });

  const parts = [shape("path", { class: "band", d: bands }), ...level(0, "0", "grid", "")];
  const stride = Math.ceil(decades / 4);
  for (let decade = stride; decade <= decades; decade += stride) {
    parts.push(...level(h * 10 ** decade, `${decade < 4 ? 10 ** decade : `1e${decade}`}×`, "grid", ""));
  }
  for (const [at, label] of timeTicks(start, end, Math.max(2, (right - left) / 110))) {
    parts.push(shape("line", { class: "grid", x1: x(at), x2: x(at), y1: bottom, y2: bottom + 5 }));
    if (x(at) > width - 28) continue;
    parts.push(shape("text", { x: x(at), y: height - 4, "text-anchor": "middle" }, label));
  }
  parts.push(...level(h, "limit", "limit", "limit-label"), shape("path", { class: "g", d: line }));

  if (history.length) {
    const away = (point) => Math.abs(x(point[0]) - (pointer ?? right));
    const [at, g] = history.reduce((best, point) => (away(point) < away(best) ? point : best));
    parts.push(shape("circle", { class: "dot", cx: x(at), cy: y(g), r: 4 }));
    if (pointer !== null) {
      const place = { class: "readout", x: left + 8, y: top + 16 };
      parts.push(shape("text", place, `${moment(at * 1000)} · G ${number(g)}`));
    }
  }
  svg.replaceChildren(...parts);
}
