// All streams, and one by itself.

const SPANS = [
  ["1 hour", 3600],
  ["1 day", DAY_S],
  ["7 days", 7 * DAY_S],
  ["14 days", 14 * DAY_S],
];

function streamRow(stream) {
  const { monitor, name, state, value, band, unit, curve } = stream;
  return element(
    "li",
    link(
      "a.stream-row",
      { monitor, stream: name },
      element("p.name", inMonitor(monitor), element("b", named(name))),
      element(
        "p.reads",
        element("b", reading(value, band, unit)),
        " ",
        element("span.soft", besideValue(stream)),
      ),
      stateBadge(state),
      sparkline(curve),
    ),
  );
}

function streamsScreen({ counts, streams, paging }) {
  const { state, monitor, q } = here(),
    none = q || state ? "No stream matches." : "There are no streams yet.";
  const states = state in STATES ? { ...counts, [state]: counts[state] ?? 0 } : counts;
  const monitors = gateway.monitors.map(({ name }) => [name, { monitor: name }, name === monitor]);
  return [
    searchBox("Search the streams"),
    monitors.length > 1 &&
      choices("Monitor", [["All monitors", { monitor: null }, !monitor], ...monitors]),
    stateChoices("state", states, (one) => STATES[one][0]),
    card(null, rowsOr(streams, streamRow, none)),
    pager(paging),
  ];
}

function streamCard(stream) {
  const { monitor, name, state, value, band, unit, limits, shelf, span, down, curve } = stream;
  return card(
    named(name),
    element("p.large", element("b", reading(value, band, unit)), " ", stateBadge(state)),
    element("p.soft", inMonitor(monitor), besideValue(stream)),
    shelf &&
      element("p", STATES[state][0], shelf.until && ` until ${moment(shelf.until)}`, signed(shelf)),
    choices(
      "Time shown",
      SPANS.map(([words, seconds]) => [words, { span: seconds }, seconds === span]),
    ),
    curveChart(stream, { limits, spans: absences(down) }),
    curveKey(curve, down),
    buttons([shelf ? "unshelve" : "shelve", state === "incident" && "accept"], name, {
      monitor,
      stream: name,
    }),
  );
}

function streamScreen(stream, past) {
  return [
    stream.state
      ? streamCard(stream)
      : card(named(stream.name), element("p.soft", "No such stream is watched now.")),
    pastIncidents(past),
  ];
}
