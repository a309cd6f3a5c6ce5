// The first screen: what is wrong, worst first. G comes last.

const LIMIT_HEIGHT = 0.45,
  FEWEST_STEPS = 60;

const isAlarm = (tone) => tone === "alarm" || tone === "absent";

function verdict(inFull) {
  const { findings, open } = gateway;
  if (lostSince) {
    return [
      element("h1", TONES.lost),
      element("p", `No answer from edged since ${moment(lostSince)}. What you see is old.`),
    ];
  }
  const worst = findings[0].tone,
    words = isAlarm(worst) && open ? several(open, "open incident") : TONES[worst];
  if (!inFull) {
    const others = [...new Set(findings.map(({ tone }) => tone))].filter(
      (tone) => ![worst, "ok", "alarm"].includes(tone),
    );
    return [
      link(
        "a",
        {},
        element("b", words),
        others.map((tone) => [" ", badge(tone, TONES[tone])]),
      ),
    ];
  }
  const listed = findings.filter(({ tone, text }) => text && (tone !== "alarm" || hasSeveral()));
  return [
    element("h1", words),
    gatewayCounts(findings.filter(({ gateways }) => gateways)),
    element(
      "ul",
      listed.map(({ tone, text, monitor, streams, fix }) => {
        const said = [
          monitor && hasSeveral() && element("b", `${monitor}: `),
          text.replaceAll("`", ""),
        ];
        return element(
          "li",
          tone !== worst && [badge(tone, TONES[tone]), " "],
          streams ? link("a", { view: "streams", monitor, state: streams }, said) : said,
          fix &&
            element("span.fix", ` ${fix[0].toUpperCase()}${fix.slice(1).replaceAll("`", "")}.`),
        );
      }),
    ),
  ];
}

function openIncident(incident) {
  const { id, monitor, name, since, cause } = incident,
    { change } = cause ?? incident;
  return element(
    "article.card.incident",
    { "data-tone": incident.acknowledged ? "seen" : "alarm" },
    link(
      "a.title",
      { incident: id },
      element("h2", gatewayOf(monitor) && [named(gatewayOf(monitor)), ": "], named(name)),
      element("p", `${plain(change)}, since ${moment(since)}`),
      incident.count > 1 && element("p.others", "With ", named(othersIn(incident).join(", "))),
    ),
    element("p.soft", incidentBadges(incident), " ", incidentTimes(incident)),
    lastDeeds(incident, 1),
    cause && curveChart(cause, { limits: cause.now?.limits, marks: [[since, "began"]] }),
    incidentButtons(incident),
  );
}

// The scale is linear up to h and logarithmic above, because a fault can send G to thousands of
// times h, and the healthy past should still be readable.
function evidenceChart({ history, h, time, period_s }) {
  const times = history.map(([at]) => at),
    end = time ?? Date.now() / 1000;
  const decades = Math.max(1, Math.ceil(Math.log10(Math.max(h, ...history.map(([, g]) => g)) / h)));
  const height = (g) =>
    g > h
      ? LIMIT_HEIGHT + ((1 - LIMIT_HEIGHT) * Math.log10(g / h)) / decades
      : (LIMIT_HEIGHT * Math.max(g, 0)) / h;
  const heights = history.map(([, g]) => height(g));
  return chart("G against its limit", {
    start: Math.min(times[0] ?? end, end - FEWEST_STEPS * period_s),
    end,
    low: 0,
    high: 1,
    times,
    heights,
    levels: [
      [0, "0"],
      [1, `${count(10 ** decades)}×`],
    ],
    rules: [[LIMIT_HEIGHT, "limit"]],
    spans: runs(times, (place) => history[place][2]).map((run) => [
      times[run[0]],
      times[run.at(-1) + 1] ?? end,
      "open",
    ]),
    draw: (x, y) => shape("path", { class: "value", d: lineThrough(times, heights, x, y) }),
    tell: (place) => [
      element("span", moment(times[place])),
      " ",
      element("b", `G ${number(history[place][1], 1)}`),
      " ",
      element("span", `limit ${number(h, 1)}`),
    ],
  });
}

function monitorCard(monitor) {
  const { name, counts, period, budget, learning, time } = monitor,
    tone = lostSince ? "lost" : monitor.tone;
  // A stream that it has learnt may be silent or shelved, and is then not being watched.
  const learnt = learning.replace(/^Watching/, "It has learnt");
  return element(
    "article.card.monitor",
    element("h2", name, " ", badge(tone, TONES[tone])),
    !lostSince &&
      element(
        "p.counts",
        Object.keys(counts).length > 0 && element("span.soft", "Streams:"),
        Object.entries(counts).map(([state, streams]) =>
          link(
            "a",
            { view: "streams", monitor: name, state },
            badge(STATES[state][1], `${STATES[state][0]} ${count(streams)}`),
          ),
        ),
      ),
    element(
      "p.soft",
      time !== null && `It looks every ${period.replace(/^1 /, "")}. `, // until then it may be choosing
      `The budget is one false alarm in ${budget}. ${learnt}`,
    ),
  );
}

function nowScreen() {
  const { incidents, open, monitors, fleet } = gateway;
  return [
    fleet && fleetCard(fleet),
    element("div.cards", incidents.map(openIncident)),
    open > incidents.length &&
      link("a.button", { view: "history", open: 1 }, `All ${count(open)} open incidents`),
    element("div.cards", monitors.map(monitorCard)),
    element(
      "div.cards",
      monitors.map((monitor) =>
        element(
          "section.card.evidence",
          element("h2", `Evidence of change in ${monitor.name}`),
          element(
            "p.soft",
            "G sums it up over all streams. An incident is raised when G passes its limit.",
          ),
          evidenceChart(monitor),
        ),
      ),
    ),
  ];
}
