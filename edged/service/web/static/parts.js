// What several screens show.

const badge = (tone, ...words) => element("span.badge", { "data-tone": tone }, words);
const stateBadge = (state) =>
  lostSince ? badge("lost", TONES.lost) : badge(STATES[state][1], STATES[state][0]);
const card = (title, ...children) =>
  element("section.card", title && element("h2", title), children);
const hasSeveral = () => gateway.monitors.length > 1 || Boolean(gateway.fleet);
const inMonitor = (monitor) => hasSeveral() && `${monitor.replace("/", " ")} · `;
// Another gateway's monitor is such as "gw1/plant".
const gatewayOf = (monitor) => monitor.includes("/") && monitor.split("/")[0];
const isAbsence = (monitor) => Boolean(gateway.fleet) && monitor === "fleet";
const isOwn = (monitor) => !gatewayOf(monitor) && !isAbsence(monitor);
const wasTold = (incident, word) => incident.commands.some(({ command }) => command === word);

const key = (...entries) =>
  element(
    "p.key",
    entries.filter(Boolean).map(([kind, words]) => element(`span.${kind}`, words)),
  );
const curveKey = ({ times }, down, ...more) =>
  times.length > 0 &&
  key(
    ["value", "reading"],
    ["band", "expected"],
    ...more,
    down.some(([from, to]) => to > times[0] && from < times.at(-1)) && ["down", "edged was down"],
  );

// What was expected of a stream or, if its value is not a present one, when that was.
const besideValue = ({ state, time, expected, band, unit }) =>
  time && !["incident", "normal", "shelved", "learning"].includes(state)
    ? `at ${moment(time)}`
    : expectation(expected, band, unit);

function incidentBadges(incident) {
  const { cleared, reason, priority, acknowledged: seen } = incident;
  const ending = wasTold(incident, "false") ? ENDINGS.false : (ENDINGS[reason] ?? "Cleared");
  return element(
    "span.badges",
    cleared
      ? badge("past", ending)
      : badge(seen ? "seen" : "alarm", seen ? "Open, acknowledged" : "Open"),
    priority !== "normal" && [
      " ",
      badge(priority === "high" && !cleared ? "seen" : "past", `${priority} priority`),
    ],
  );
}

function incidentTimes({ monitor, raised, cleared, count: streams }) {
  return [
    inMonitor(monitor),
    `raised\u00a0${moment(raised)}`,
    cleared && ` · lasted\u00a0${duration(cleared - raised)}`,
    streams > 1 && ` · ${count(streams)}\u00a0streams`,
  ];
}

function othersIn({ others, count: streams }) {
  const more = streams - 1 - others.length;
  return more > 0 ? [...others, `and ${count(more)} more`] : others;
}

const lastDeeds = ({ commands }, most) =>
  commands
    .slice(-most)
    .map((one) => element("p.soft.deed", DEEDS[one.command] ?? one.command, signed(one)));

function incidentRow(incident) {
  return element(
    "li",
    link(
      "a.incident-row",
      { incident: incident.id },
      element(
        "p",
        element("b", named(incident.name)),
        " ",
        changeIn(incident.change, incident.cleared),
      ),
      element("p.soft", incidentBadges(incident), " ", incidentTimes(incident)),
      lastDeeds(incident, 3),
    ),
  );
}

const rowsOr = (items, row, otherwise) =>
  items.length ? element("ul.rows", items.map(row)) : element("p.soft", otherwise);

const pastIncidents = ({ incidents, paging }) => [
  card("Its incidents", rowsOr(incidents, incidentRow, "None.")),
  pager(paging),
];

function pager({ from, size, total }) {
  if (total <= size) return null;
  const turn = (words, to) => link("a.button", { ...here(), from: to || null }, words);
  return element(
    "p.pager",
    from > 0 ? turn("Previous", Math.max(from - size, 0)) : element("span"),
    element(
      "span.soft",
      `${count(from + 1)} to ${count(Math.min(from + size, total))} of ${count(total)}`,
    ),
    from + size < total ? turn("Next", from + size) : element("span"),
  );
}

// Each choice is its words, what it changes in the address, and whether it is the present one.
const choices = (label, options) =>
  element(
    "nav.choices",
    { "aria-label": label },
    options.map(([words, change, chosen]) =>
      element(
        "a",
        {
          href: address({ ...here(), from: null, ...change }),
          "aria-current": chosen && "true",
          "data-stay": 1,
        },
        words,
      ),
    ),
  );

// One choice for all, and one for each value of `key` in the address, with its count.
function stateChoices(key, counts, wordsOf) {
  const chosen = here()[key],
    all = Object.values(counts).reduce((sum, one) => sum + one, 0);
  return choices("State", [
    [`All ${count(all)}`, { [key]: null }, !chosen],
    ...Object.entries(counts).map(([one, some]) => [
      `${wordsOf(one)} ${count(some)}`,
      { [key]: one },
      one === chosen,
    ]),
  ]);
}

const searchBox = (words) =>
  element("input.search", {
    type: "search",
    placeholder: words,
    "aria-label": words,
    value: here().q,
    autocapitalize: "off",
    spellcheck: "false",
  });
