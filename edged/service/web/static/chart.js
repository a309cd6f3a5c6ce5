// Charts over time, which a finger, a mouse or the arrow keys can read.
//
// A picture has `start`, `end`, `low` and `high`; `times`, with `tell(place)` for the words of each;
// `levels` and `rules`, each a height and a label; `spans` to shade; and `draw(x, y)` for its shapes.
// Until a place is chosen it tells its `summary`, or else of its last height.

const TICKS_S = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200,
];
const LETTER_PX = 7,
  TICK_PX = 62;

function timeTicks(start, end, most) {
  const least = (end - start) / most;
  const every = TICKS_S.find((seconds) => seconds >= least) ?? Math.ceil(least / DAY_S) * DAY_S;
  const zone = (time) => new Date(time * 1000).getTimezoneOffset() * 60;
  const ticks = [];
  let lastDay = null;
  for (
    let local = Math.ceil((start - zone(start)) / every) * every;
    local + zone(end) <= end;
    local += every
  ) {
    const time = local + zone(local + zone(end)),
      date = new Date(time * 1000);
    const day = date.toLocaleString(undefined, DATE);
    const hour = date.toLocaleString(undefined, every < 60 ? { ...TIME, second: "2-digit" } : TIME);
    ticks.push([time, ...(every >= DAY_S ? [day] : day === lastDay ? [hour] : [hour, day])]);
    lastDay = day;
  }
  return ticks;
}

function roundLevels(low, high, leastStep = 0) {
  const rough = Math.max((high - low) / 4.5, leastStep),
    power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((times) => times * power).find((one) => one >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => [
    (first + n) * step,
    number((first + n) * step, step),
  ]);
}

// Return the places of each unbroken run. Older points are further apart, so a hole is a wait that
// is much longer than those on both sides of it.
function runs(times, known) {
  const wait = (place) => (place > 0 && place < times.length ? times[place] - times[place - 1] : 0);
  const found = [];
  times.forEach((_, place) => {
    if (!known(place)) return;
    const usual = Math.max(wait(place - 1), wait(place + 1)) || Infinity;
    if (found.at(-1)?.at(-1) === place - 1 && wait(place) <= 4.5 * usual) found.at(-1).push(place);
    else found.push([place]);
  });
  return found;
}

const outline = (points) =>
  `M${points.map((point) => point.map((px) => px.toFixed(1)).join(" ")).join("L")}h0`;

function lineThrough(times, heights, x, y) {
  return runs(times, (place) => heights[place] !== null)
    .map((run) => outline(run.map((place) => [x(times[place]), y(heights[place])])))
    .join("");
}

customElements.define(
  "time-chart",
  class extends HTMLElement {
    connectedCallback() {
      this.sizes = new ResizeObserver(() => this.draw());
      this.sizes.observe(this);
      this.onpointerdown = this.onpointermove = (event) => this.read(this.timeAt(event.clientX));
      // What a finger has chosen stays when it lifts, since it was in the way until then.
      this.onpointerleave = (event) => event.pointerType === "mouse" && this.read(null);
      this.onkeydown = (event) => {
        const { times } = this.picture,
          move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
        if (move) this.read(times[this.place() + move] ?? this.chosen);
      };
    }

    disconnectedCallback() {
      this.sizes.disconnect();
    }

    show(picture) {
      this.picture = picture;
      this.draw();
    }

    read(time) {
      this.chosen = time;
      this.draw();
    }

    timeAt(clientX) {
      const { start, end } = this.picture,
        { left, width } = this.getBoundingClientRect();
      return start + ((clientX - left - this.left) / (width - this.left)) * (end - start);
    }

    place() {
      const { times, heights = times } = this.picture;
      if (this.chosen == null)
        return Math.max(
          heights.findLastIndex((one) => one !== null),
          0,
        );
      const away = (place) => Math.abs(times[place] - this.chosen);
      return times.reduce((best, _, place) => (away(place) < away(best) ? place : best), 0);
    }

    draw() {
      const {
        start,
        end,
        low,
        high,
        times,
        levels,
        unit,
        rules = [],
        spans = [],
        marks = [],
      } = this.picture;
      const width = this.clientWidth,
        height = width < 500 ? 170 : 210,
        top = 6,
        bottom = height - 34;
      if (!width) return;
      const left = (this.left =
        8 + LETTER_PX * Math.max(2, ...levels.map(([, label]) => label.length)));
      const right = width - 5;
      const x = (time) =>
        left + Math.min(Math.max((time - start) / (end - start || 1), 0), 1) * (right - left);
      const y = (level) => bottom - ((level - low) / (high - low)) * (bottom - top);
      const across = (kind, level) =>
        shape("path", { class: kind, d: `M${left} ${y(level)}H${right}` });
      const upright = (kind, time) =>
        shape("path", { class: kind, d: `M${x(time)} ${top}V${bottom}` });
      const text = (kind, px, py, words) => shape("text", { class: kind, x: px, y: py }, words);
      const beside = (time) =>
        x(time) > (left + right) / 2 ? ["end", x(time) - 4] : ["", x(time) + 4];
      const timeOf = (px) => start + ((px - left) / (right - left)) * (end - start);
      const [first, last] = [Math.max(left, TICK_PX / 2), width - TICK_PX / 2]; // for whole labels
      const place = this.place(),
        told =
          (this.chosen == null && this.picture.summary) ||
          (times.length ? this.picture.tell(place) : ["Nothing to draw yet."]);
      const parts = [
        spans
          .filter(([from, to]) => to > start && from < end)
          .map(([from, to, kind]) =>
            shape("rect", {
              class: kind,
              x: x(from),
              width: Math.max(x(to) - x(from), 2),
              y: top,
              height: bottom - top,
            }),
          ),
        levels.map(([level, label]) => [
          across("grid", level),
          text("end", left - 5, y(level) + 4, label),
        ]),
        timeTicks(timeOf(first), timeOf(last), Math.max(2, (last - first) / TICK_PX)).map(
          ([time, ...labels]) => [
            shape("path", { class: "grid", d: `M${x(time)} ${bottom}v5` }),
            labels.map((label, row) => text("middle", x(time), bottom + 17 + 13 * row, label)),
          ],
        ),
        this.picture.draw(x, y),
        unit && text("note", left + 3, top + 11, plain(unit)),
        rules.map(([level, label]) => [
          across("limit", level),
          text("note", left + 4, y(level) - 4, label),
        ]),
        marks
          .filter(([time]) => time >= start && time <= end)
          .map(([time, label]) => [
            upright("mark", time),
            text(`note ${beside(time)[0]}`, beside(time)[1], bottom - 5, label),
          ]),
      ];
      if (times.length) {
        const level = this.picture.heights?.[place] ?? null;
        parts.push(this.chosen != null && upright("cursor", times[place]));
        parts.push(
          level !== null &&
            shape("circle", { class: "dot", cx: x(times[place]), cy: y(level), r: 4 }),
        );
      }
      patch(this, [
        element("p.readout", told),
        shape("svg", { width, height, "aria-hidden": "true" }, parts),
      ]);
    }
  },
);

function chart(label, picture) {
  const node = element("time-chart", { tabindex: 0, role: "group", "aria-label": label });
  node.picture = picture;
  return node;
}

const absences = (down) => down.map(([from, to]) => [from, to, "down"]);

function extent({ value, expected, band }) {
  const ends = expected.flatMap((middle, place) =>
    middle === null ? [] : [middle - band[place], middle + band[place]],
  );
  const all = [...value.filter((one) => one !== null), ...ends];
  const [low, high] = all.length ? [Math.min(...all), Math.max(...all)] : [0, 0];
  const isConstant = isFlat(low, high) && new Set(value.filter((one) => one !== null)).size < 2;
  const margin = isConstant ? Math.max(1, 0.01 * Math.abs(high)) : 0.08 * (high - low);
  return [low - margin, high + margin];
}

function curveShapes({ times, value, expected, band }, x, y) {
  const edge = (run, side) =>
    run.map((place) => [x(times[place]), y(expected[place] + side * band[place])]);
  const bands = runs(times, (place) => expected[place] !== null).map(
    (run) => `${outline([...edge(run, 1), ...edge(run, -1).reverse()])}Z`,
  );
  return [
    shape("path", { class: "band", d: bands.join("") }),
    shape("path", { class: "value", d: lineThrough(times, value, x, y) }),
  ];
}

function curveChart({ name, unit, curve }, { limits = [], spans = [], marks = [] }) {
  const { times, value, expected, band } = curve,
    [low, high] = extent(curve);
  if (!times.length) return element("p.soft", "No curve was kept for this time.");
  return chart(`${plain(name)} against what was expected`, {
    start: times[0],
    end: times.at(-1),
    low,
    high,
    times,
    heights: value,
    spans,
    marks,
    unit,
    levels: roundLevels(low, high),
    rules: limits
      .filter((one) => one > low && one < high)
      .map((one) => [one, `limit ${withUnit(String(one), unit)}`]),
    draw: (x, y) => curveShapes(curve, x, y),
    tell: (place) => [
      element("span", `Read on ${moment(times[place])}`),
      " ",
      element("b", reading(value[place], band[place], unit)),
      " ",
      element("span", expectation(expected[place], band[place], unit)),
    ],
  });
}

function sparkline(curve) {
  const { times } = curve,
    [low, high] = extent(curve);
  const x = (time) => (100 * (time - times[0])) / (times.at(-1) - times[0] || 1);
  const box = {
    class: "spark",
    viewBox: "0 0 100 100",
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  };
  return shape(
    "svg",
    box,
    curveShapes(curve, x, (level) => (100 * (high - level)) / (high - low)),
  );
}
