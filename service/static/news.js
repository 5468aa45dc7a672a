// Asks for a channel's new frames a few times a second. A stream would hold one of the six
// connections that a browser has for all its tabs, and would outlast signing out.

const PAUSE_MS = 300;
const HIDDEN_PAUSE_MS = 2000;
const RETRY_MS = 2000;

function events(text) {
  const fields = (block) => block.split("\n").map((line) => [line.slice(0, line.indexOf(": ")), line.slice(line.indexOf(": ") + 2)]);
  return text.split("\n\n").filter(Boolean).map((block) => Object.fromEntries(fields(block)));
}

// `onFrame` gets each job once. `onState` gets what is wrong, or "" once nothing is.
export async function listen(channel, history, onFrame, onState) {
  let after = "";
  for (;;) {
    const response = await fetch(`live/events?${new URLSearchParams({ channel, history, after })}`).catch(() => undefined);
    if (response?.status === 401) return onState("You are signed out. Sign in under All jobs, and come back.");
    const text = response?.ok ? await response.text().catch(() => undefined) : undefined;
    onState(text === undefined ? "The service does not answer. Trying again." : "");
    for (const { event, id, data } of events(text ?? "")) {
      after = id ?? after;
      if (event === "frame") onFrame(JSON.parse(data));
    }
    const pause = text === undefined ? RETRY_MS : document.hidden ? HIDDEN_PAUSE_MS : PAUSE_MS;
    await new Promise((resume) => setTimeout(resume, pause));
  }
}
