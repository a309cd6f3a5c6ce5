// The fleet: its gateways, worst first, and one by itself.

const GATEWAY_STATES = { offline: "Offline", quiet: "Quiet" };

const gatewayBadge = ({ state, tone }) =>
  lostSince ? badge("lost", TONES.lost) : badge(tone, GATEWAY_STATES[state] ?? TONES[tone]);

const gatewayCounts = (findings) =>
  findings.length > 0 &&
  element(
    "p.counts",
    "Gateways:",
    findings.map(({ tone, gateways }) =>
      link("a", { view: "gateways", tone }, badge(tone, `${TONES[tone]} ${count(gateways)}`)),
    ),
  );

function gatewayFacts({ state, open, silent, version, model_age_s, incidents, allowed }) {
  const fact = (label, value, isBad) =>
    element("div", element("dt", label), element(isBad ? "dd.bad" : "dd", value));
  return element(
    "dl.facts",
    fact("State", state),
    fact("Open", count(open), open > 0),
    fact("Silent", count(silent), silent > 0),
    fact("Version", version ?? "–"),
    fact("Model age", model_age_s === null ? "–" : duration(model_age_s)),
    fact("Incidents", incidents === null ? "–" : `${incidents}, budget\u00a0${allowed}`),
  );
}

const remarksOn = ({ state, seen, remarks }) => [
  ...remarks.map(({ text }) => text),
  ...(state !== "online" && seen ? [`Last heard ${moment(seen)}.`] : []),
];

const gatewayRow = (one) =>
  element(
    "li",
    link(
      "a.gateway-row",
      { gateway: one.name },
      element(
        "div",
        element("p", element("b", named(one.name)), " ", gatewayBadge(one)),
        one.tone !== "ok" && element("p.soft", remarksOn(one).join(" ")),
      ),
      gatewayFacts(one),
    ),
  );

const fleetCard = ({ gateways, count: all }) =>
  all > 0 &&
  card(
    "Gateways",
    element("ul.rows", gateways.map(gatewayRow)),
    all > gateways.length && link("a.button", { view: "gateways" }, `All ${count(all)} gateways`),
  );

function gatewaysScreen({ counts, gateways, paging }) {
  const { tone, q } = here(),
    none = q || tone ? "No gateway matches." : "None has been heard yet.";
  return [
    searchBox("Search by name or version"),
    stateChoices("tone", counts, (one) => TONES[one]),
    card(null, rowsOr(gateways, gatewayRow, none)),
    pager(paging),
  ];
}

const silenceIn = ({ monitor, streams, count: all }) =>
  card(
    ["Silent in ", named(monitor)],
    element(
      "ul",
      streams.map((name) => element("li", named(name))),
      all > streams.length && element("li.soft", `and ${count(all - streams.length)} more`),
    ),
  );

function gatewayScreen(one, past) {
  return [
    card(
      [named(one.name), " ", gatewayBadge(one)],
      remarksOn(one).map((text) => element("p", text)),
      gatewayFacts(one),
    ),
    element("div.cards", one.open_incidents.map(openIncident)),
    element("div.cards", one.silences.map(silenceIn)),
    pastIncidents(past),
  ];
}
