// One incident, at the address that its notice links to.

function incidentStream(incident, stream, isFirst) {
  const { name, change, since, over, now, unit } = stream,
    { monitor, raised, cleared, down } = incident;
  const title = now ? link("a", { monitor, stream: name }, named(name)) : named(name);
  const spans = [[raised, cleared ?? Infinity, "open"], ...absences(down)];
  return element(
    "article.card.stream",
    element(
      "h2",
      title,
      isFirst && incident.count > 1 && [" ", badge("past", "likeliest cause")],
      over && [" ", badge("past", "over")],
    ),
    element(
      "p",
      `${changeIn(change, cleared || over)}, ${cleared || over ? "from" : "since"} ${moment(since)}`,
    ),
    now &&
      (cleared || over) &&
      element("p.soft", `Latest: ${reading(now.value, now.band, unit)} `, stateBadge(now.state)),
    isOwn(monitor) && curveChart(stream, { limits: now?.limits, spans, marks: [[since, "began"]] }),
    curveKey(stream.curve, down, ["open", "incident"]),
  );
}

function story({ raised, cleared, ending, commands }) {
  const events = [
    [raised, "Raised"],
    ...commands.map((one) => [one.time, [DEEDS[one.command] ?? one.command, signed(one)]]),
    ...(cleared ? [[cleared, `Ended: ${plain(ending)}`]] : []),
  ];
  return element(
    "ol.story",
    events
      .sort(([one], [other]) => one - other)
      .map(([time, words]) =>
        element("li", element("span.soft", moment(time)), " ", element("span", words)),
      ),
  );
}

function incidentScreen(incident) {
  const { id, monitor, name, streams, paging, count: all } = incident,
    there = isAbsence(monitor) ? name : gatewayOf(monitor);
  return [
    element(
      "div.summary",
      element("p", incidentBadges(incident), " ", element("span.soft", incidentTimes(incident))),
      there &&
        element(
          "p",
          link("a", { gateway: there }, "Gateway ", named(there)),
          gatewayOf(monitor) && element("span.soft", " · its own page has the curves"),
        ),
      lastDeeds(incident, 1),
      incidentButtons(incident),
    ),
    element(
      "div.cards",
      streams.map((stream, place) => incidentStream(incident, stream, paging.from + place === 0)),
    ),
    pager(paging),
    all > paging.total &&
      element("p.soft", `The journal keeps the ${count(paging.total)} that changed most.`),
    card("What happened", story(incident), element("p.soft", "Incident ", named(id))),
  ];
}
