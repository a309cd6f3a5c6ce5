// The operator's commands. Each asks first, and says what it will do.

const COMMANDS = {
  ack: ["Acknowledge", "Tells the others that you have seen it, and ends its reminders."],
  shelve: ["Shelve", "Nothing is watched there until the time is up, so a fault may go on unseen."],
  unshelve: ["Unshelve", "It is watched again from now on."],
  accept: ["Accept", "The change was meant. What it reads now becomes its normal."],
  forget: ["Forget", "The gateway is gone for good. It is followed again if it comes online."],
  false: [
    "False alarm",
    "Nothing was wrong. It ends, and a monitor that learns becomes more careful.",
  ],
};
const REPLY_SHOWN_MS = 8000,
  COMMAND_GIVE_UP_MS = 12000;

const dialog = find("dialog"),
  form = find("form"),
  fields = form.elements;
let asked = null,
  replyTimer = null;

// `target` has the monitor, and the incident or the stream.
function buttons(words, subject, target) {
  if (!gateway.buttons) return null;
  return element(
    "div.buttons",
    words
      .filter(Boolean)
      .map((command) =>
        element(
          command === "ack" ? "button.first" : "button",
          { "data-ask": JSON.stringify([subject, { command, ...target }]) },
          COMMANDS[command][0],
        ),
      ),
  );
}

function incidentButtons(incident) {
  const { id, monitor, cleared, name } = incident;
  const unjudged = !wasTold(incident, "ack") && !wasTold(incident, "false");
  const ack = !incident.acknowledged && "ack";
  let words = cleared
    ? [unjudged && "ack", !wasTold(incident, "false") && "false"]
    : [ack, "shelve", "accept", "false"];
  if (isAbsence(monitor)) words = cleared ? [] : [ack, "forget"];
  if (gateway.fleet?.first_release.includes(gatewayOf(monitor))) words = cleared ? [] : [ack];
  return buttons(words, [name, ...othersIn(incident)].join(", "), { monitor, incident: id });
}

function ask(subject, command) {
  const [words, effect] = COMMANDS[command.command];
  asked = command.command === "forget" ? { ...command, command: "accept" } : command;
  form.reset();
  find("#question").textContent = find("#confirm").textContent = words;
  patch(find("#subject"), [named(subject)]);
  find("#effect").textContent = effect;
  find("#refusal").textContent = "";
  find("#lasting").hidden = command.command !== "shelve";
  fields.by.value = recall("localStorage", "name");
  fields.password.value = recall("sessionStorage", "password");
  find("#secret").hidden = fields.password.value !== "";
  dialog.showModal();
  if (find("#secret").hidden) find("#confirm").focus(); // no keyboard need come up
}

async function send() {
  const given = ["by", "note", "password", asked.command === "shelve" && "for"].filter(
    (name) => fields[name]?.value,
  );
  const response = await fetch("command", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({
      ...asked,
      ...Object.fromEntries(given.map((name) => [name, fields[name].value])),
    }),
    signal: AbortSignal.timeout(COMMAND_GIVE_UP_MS),
  });
  if (!isFromEdged(response)) throw new Error(response.statusText);
  return [response.status, await response.text()];
}

form.onsubmit = async (event) => {
  event.preventDefault();
  find("#confirm").disabled = true;
  const [status, text] = await send().catch(() => [
    0,
    "No answer from edged. Look whether it has obeyed before you try again.",
  ]);
  find("#confirm").disabled = false;
  remember("localStorage", "name", fields.by.value);
  if (status === 200 || status === 403)
    remember("sessionStorage", "password", status === 200 ? fields.password.value : "");
  if (status === 403) find("#secret").hidden = false;
  if (status !== 200) return void (find("#refusal").textContent = text);
  dialog.close();
  Object.assign(find("#reply"), { textContent: text, hidden: false });
  clearTimeout(replyTimer);
  replyTimer = setTimeout(() => (find("#reply").hidden = true), REPLY_SHOWN_MS);
  refresh();
};

find("#cancel").onclick = () => dialog.close();
addEventListener(
  "click",
  ({ target }) => target.dataset?.ask && ask(...JSON.parse(target.dataset.ask)),
);
