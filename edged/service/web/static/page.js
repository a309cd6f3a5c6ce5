// Which screen is shown, and keeping it fresh.

const ASK_EVERY_MS = 1000,
  ASK_WHEN_HIDDEN_MS = 10000,
  GIVE_UP_MS = 5000,
  LOST_AFTER_MS = 2500,
  TYPING_MS = 200;

// Each has its tab, its function, how often it is asked for, and what it asks for.
function screenAt(query) {
  const { monitor, stream, from } = query;
  if (query.incident) return ["", incidentScreen, 2000, [["incident", query]]];
  if (stream)
    return [
      "streams",
      streamScreen,
      3000,
      [
        ["stream", query],
        ["history", { monitor, stream, from, days: 0 }],
      ],
    ];
  if (query.gateway)
    return [
      "gateways",
      gatewayScreen,
      3000,
      [
        ["gateway", query],
        ["history", { gateway: query.gateway, from, days: 0 }],
      ],
    ];
  if (query.view === "gateways") return ["gateways", gatewaysScreen, 3000, [["gateways", query]]];
  if (query.view === "streams") return ["streams", streamsScreen, 3000, [["streams", query]]];
  if (query.view === "history") return ["history", historyScreen, 10000, [["history", query]]];
  return ["now", nowScreen, 0, []];
}

let gateway = JSON.parse(find("#data").textContent);
let heardAt = Date.now(),
  lostSince = null;
let fetched = { screen: null, answers: [], refusal: "", at: 0 };
let timer = null,
  asking = null;

function header(tab) {
  const tabs = [
    ["Now", "now", {}],
    gateway.fleet && ["Gateways", "gateways", { view: "gateways" }],
    (gateway.monitors.length > 0 || !gateway.fleet) && ["Streams", "streams", { view: "streams" }],
    ["History", "history", { view: "history" }],
  ].filter(Boolean);
  return [
    element("p", element("b", gateway.name), element("span.soft", " edged")),
    element(
      "nav",
      tabs.map(([words, name, query]) =>
        element("a", { href: address(query), "aria-current": name === tab && "page" }, words),
      ),
    ),
  ];
}

function footer() {
  const drops = Object.entries(gateway.dropped)
    .filter(([reason]) => reason !== "retained") // old messages at each connection, and no loss
    .map(([reason, n]) => `${reason} ${count(n)}`)
    .join(", ");
  return [
    `${several(gateway.received, "message")} received`,
    drops && `Dropped: ${drops}`,
    !gateway.buttons && "Buttons are off; http.password_file turns them on",
    `Times in ${Intl.DateTimeFormat().resolvedOptions().timeZone}`,
    `edged ${gateway.version}`,
  ]
    .filter(Boolean)
    .join(" · ");
}

function draw() {
  const [tab, screen, , wanted] = screenAt(here()),
    tone = lostSince ? "lost" : gateway.findings[0].tone;
  document.title = `${tone === "ok" ? "" : `${isAlarm(tone) ? "ALARM" : TONES[tone]} · `}edged ${gateway.name}`;
  document.body.classList.toggle("lost", Boolean(lostSince));
  patch(find("header"), header(tab));
  find("#verdict").dataset.tone = tone;
  patch(find("#verdict"), verdict(tab === "now"));
  const isReady = !wanted.length || (fetched.screen === screen && !fetched.refusal);
  patch(
    find("main"),
    isReady
      ? screen(...fetched.answers)
      : [element("p.soft", (fetched.screen === screen && fetched.refusal) || "Loading…")],
  );
  patch(find("footer"), [footer()]);
}

async function get(name, query, signal) {
  const response = await fetch(
    `${name}.json?${new URLSearchParams(Object.entries(query).filter(([, value]) => value !== undefined))}`,
    { signal },
  );
  if (!response.ok) {
    const isRefusal = name !== "page" && isFromEdged(response);
    throw Object.assign(new Error(await response.text()), { isRefusal });
  }
  return response.json();
}

async function fetchScreen(signal, isDue) {
  const [, screen, every, wanted] = screenAt(here()),
    at = Date.now();
  if (!isDue && at - fetched.at < every) return;
  try {
    fetched = {
      screen,
      answers: await Promise.all(wanted.map((one) => get(...one, signal))),
      refusal: "",
      at,
    };
  } catch (error) {
    if (!error.isRefusal) throw error;
    fetched = { screen, answers: [], refusal: error.message, at };
  }
}

async function refresh(isDue = true) {
  clearTimeout(timer);
  asking?.abort();
  const mine = (asking = new AbortController()),
    deadline = setTimeout(() => mine.abort(), GIVE_UP_MS);
  try {
    const [latest] = await Promise.all([
      get("page", {}, mine.signal),
      fetchScreen(mine.signal, isDue),
    ]);
    if (latest.page !== gateway.page) return location.reload();
    [gateway, heardAt, lostSince] = [latest, Date.now(), null];
  } catch {
    if (asking !== mine) return;
    fetched.at = 0;
    if (Date.now() - heardAt > LOST_AFTER_MS) lostSince = Math.round(heardAt / 1000); // one dropped request is not an outage
  } finally {
    clearTimeout(deadline);
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, document.hidden ? ASK_WHEN_HIDDEN_MS : ASK_EVERY_MS, false);
  draw();
}

// Nothing of the last screen stays, least of all its buttons.
function arrive() {
  fetched = { ...fetched, screen: null, answers: [] };
  find("main").replaceChildren();
  draw();
  refresh();
}

addEventListener("click", (event) => {
  const target = event.target.closest("a");
  if (!target || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (target.dataset.stay) {
    history.replaceState(null, "", target.href);
    return void refresh();
  }
  history.pushState(null, "", target.href);
  scrollTo(0, 0);
  arrive();
});
find("main").addEventListener("input", ({ target }) => {
  history.replaceState(null, "", address({ ...here(), q: target.value, from: null }));
  asking?.abort();
  asking = null;
  clearTimeout(timer);
  timer = setTimeout(refresh, TYPING_MS);
});
addEventListener("popstate", arrive);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
// Behind a proxy, /gw7 would otherwise ask for /page.json and not /gw7/page.json.
if (!location.pathname.endsWith("/"))
  history.replaceState(null, "", `${location.pathname}/${location.search}`);
arrive();
