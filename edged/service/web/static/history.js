// Past incidents: by time, by stream, and against the budget.

const DAYS = [
  ["1 day", 1],
  ["7 days", 7],
  ["30 days", 30],
  ["1 year", 365],
  ["All", 0],
];
const USUAL_DAYS = 30,
  MOST_BARS = 36,
  MOST_ABSENCES = 5;

function barsOf(start, end, raised) {
  const least = Math.max((end - start) / MOST_BARS, 1);
  const each = TICKS_S.find((seconds) => seconds >= least) ?? Math.ceil(least / DAY_S) * DAY_S;
  const zone = new Date(end * 1000).getTimezoneOffset() * 60,
    first = Math.floor((start - zone) / each) * each + zone;
  const heights = Array(Math.floor((end - first) / each) + 1).fill(0);
  for (const time of raised)
    if (time >= first && time <= end + 1)
      heights[Math.min(Math.floor((time - first) / each), heights.length - 1)]++;
  return { first, each, heights };
}

function historyChart({ start, end, raised, down }) {
  const { first, each, heights } = barsOf(start, Math.max(start, end), raised),
    high = 1.1 * Math.max(2, ...heights);
  const from = (place) => first + place * each;
  const bar = (x, y) => (height, place) =>
    height > 0 &&
    shape("rect", {
      class: "bar",
      x: x(from(place)) + 0.5,
      width: x(from(place + 1)) - x(from(place)) - 1,
      y: y(height),
      height: y(0) - y(height),
    });
  return chart("Incidents over time", {
    start: first,
    end: from(heights.length),
    low: 0,
    high,
    times: heights.map((_, place) => from(place + 0.5)),
    levels: roundLevels(0, high, 1),
    spans: absences(down),
    draw: (x, y) => heights.map(bar(x, y)),
    summary: [
      element("span", `From ${moment(start)}`),
      " ",
      element("b", several(raised.length, "incident")),
    ],
    tell: (place) => [
      element(
        "span",
        `${duration(each).replace("24\u00a0h", "The day")} from ${moment(from(place))}`,
      ),
      " ",
      link(
        "a",
        { ...here(), from: null, start: from(place), end: from(place + 1) - 0.001 },
        element("b", several(heights[place], "incident")),
      ),
    ],
  });
}

function budgetRow({
  monitor,
  count: raised,
  false: mistaken,
  at_limits,
  allowed,
  watched,
  every,
}) {
  const shown = allowed < 10 ? Number(allowed.toFixed(1)) : Math.round(allowed);
  // Only an operator can tell which incidents were real, and those are outside the budget.
  const [tone, words] =
    raised <= allowed
      ? ["ok", "Within the budget"]
      : mistaken > allowed
        ? ["problem", "Over the budget"]
        : ["past", "Within it, if the faults were real"];
  return element(
    "li",
    element("p", badge(tone, words)),
    element(
      "p",
      inMonitor(monitor),
      element("b", several(raised, "incident")),
      ` in ${watched} of watching, `,
      `${count(mistaken)} of them marked as false.`,
      at_limits > 0 && ` Fixed limits raised ${count(at_limits)} more.`,
    ),
    element(
      "p.soft",
      `The budget of one in ${every} allows ${shown ? several(shown, "false alarm") : "less than 0.1 false alarms"} in that time.`,
    ),
  );
}

function offenderRow({ monitor, name, count: caused, false: mistaken }) {
  return element(
    "li",
    link(
      "a.offender",
      isOwn(monitor) ? { monitor, stream: name } : { ...here(), from: null, q: name },
      element("span", inMonitor(monitor), named(name)),
      element(
        "span",
        mistaken > 0 && element("span.soft", `${count(mistaken)} false of `),
        element("b", count(caused)),
      ),
    ),
  );
}

function absenceList(down) {
  const rows = [...down]
    .reverse()
    .map(([from, to, cause]) =>
      element("li.soft", `${moment(from)}: ${ABSENCES[cause]} for ${duration(to - from)}`),
    );
  return [
    element("ul.absences", rows.slice(0, MOST_ABSENCES)),
    rows.length > MOST_ABSENCES &&
      element(
        "details",
        element("summary", `${count(rows.length - MOST_ABSENCES)} earlier`),
        element("ul", rows.slice(MOST_ABSENCES)),
      ),
  ];
}

function historyScreen(past) {
  const { incidents, paging, offenders, budgets, down, caveat } = past,
    { days = USUAL_DAYS, start, end, q, open } = here();
  const whole = { start: null, end: null };
  return [
    searchBox(gateway.fleet ? "Search by stream or gateway" : "Search by stream"),
    choices("Time shown", [
      ...DAYS.map(([words, length]) => [
        words,
        { ...whole, days: length },
        !start && Number(days) === length,
      ]),
      ...(start
        ? [[`${moment(start)} to ${moment(Math.ceil(end ?? past.end))}`, whole, true]]
        : []),
      ["Only open", { open: open ? null : 1 }, open],
    ]),
    caveat && element("p.soft", caveat),
    element(
      "div.cards",
      card(
        "By time",
        historyChart(past),
        key(["bar", "incidents"], down.length && ["down", "edged was down"]),
        absenceList(down),
      ),
      element(
        "div",
        budgets.length > 0 &&
          card("Against the budget", element("ul.budgets", budgets.map(budgetRow))),
        offenders.length > 0 &&
          card("Worst offenders", element("ul.rows", offenders.map(offenderRow))),
      ),
    ),
    card(
      "Incidents",
      rowsOr(incidents, incidentRow, q || open ? "No incident matches." : "None in this time."),
    ),
    pager(paging),
  ];
}
