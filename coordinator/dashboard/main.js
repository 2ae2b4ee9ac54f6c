// Polls the coordinator, and keeps the page in step with it.

import { call, hasToken, rememberToken } from "./api.js";
import { CasesView } from "./cases.js";
import { ComponentsView } from "./components.js";
import { brief, byId, html, onSubmit } from "./dom.js";
import { explain } from "./explain.js";
import { NetView } from "./net.js";
import { Panels } from "./panels.js";
import { drawTimeline } from "./timeline.js";

/**
 * @typedef {import("./api.js").Status} Status
 * @typedef {{id: string, panels: Panels, lastSeq: number, samples: {time: number, firings: number[]}[]}} Run
 */

const POLL_MS = 200;
const CASES_POLL_MS = 400;
const RATE_WINDOW_MS = 4000;
const TOAST_MS = 5000;

/** @type {import("./api.js").Transition | undefined} */
let chosen;
/** @type {Run | undefined} */
let shownRun;
let isPaused = false;
let toastTimer = 0;
const notes = { net: "", part: "", components: "" };
const netView = new NetView(byId("net"), (transition) => (chosen = transition));
const casesView = new CasesView(toast);
const componentsView = new ComponentsView(byId("components"));

/** @param {unknown} problem */
function toast(problem) {
  byId("toast").textContent = problem instanceof Error ? problem.message : String(problem);
  byId("toast").hidden = false;
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

/** @type {import("./panels.js").Send} */
function send(route, body = "") {
  call(`api/${route}`, body).then((answer) => answer.stepped === false && toast("No transition is ready to fire."), toast);
}

/** @param {"net" | "components"} view */
function show(view) {
  for (const name of ["net", "components"]) {
    byId(name).classList.toggle("away", name !== view);
    byId(`show-${name}`).setAttribute("aria-pressed", String(name === view));
  }
  showStageNote();
}

function showStageNote() {
  const key = casesView.panel.shown?.case;
  let note = notes.net;
  if (!byId("cases").hidden) note = `${key === undefined ? "The tokens of all cases" : `The tokens of ${key}`}. Double circles are shared. ${notes.part}`;
  byId("stage-note").textContent = byId("net").classList.contains("away") ? notes.components : note;
}

/** @param {string} [around] The transition to choose. */
async function loadNet(around) {
  /** @type {import("./api.js").Figure} */
  const figure = await call(around === undefined ? "ui/figure" : `ui/figure?around=${encodeURIComponent(around)}`);
  if (around !== undefined && figure.focus === null) throw new Error(`No transition matches "${around}".`);
  chosen = figure.transitions.find(({ id }) => id === figure.focus);
  notes.part = figure.whole ? "" : `${figure.transitions.length} of ${brief(figure.total)} transitions. Find one to see its neighbours.`;
  notes.net = notes.part || "Coloured by node. A grey token is held by a running action.";
  show("net");
  netView.draw(figure);
}

/** @param {Status} status */
async function begin(status) {
  /** @type {import("./api.js").Components} */
  const plan = await call("ui/components");
  notes.components = plan.components.length > 0
    ? "A full dot fires the net's transitions; a hollow one runs the protocol. Point at one for its links."
    : "There are too many components to draw, so each node's are collapsed.";
  casesView.panel.close();
  casesView.update(status);
  componentsView.draw(plan, status);
  await loadNet();
  byId("net-name").textContent = status.net;
  document.title = `${status.net} · lsga`;
  shownRun = { id: status.run, panels: new Panels(status, send), lastSeq: status.firings, samples: [] };
}

/**
 * @param {string} state
 * @param {Status} [status]
 */
function showState(state, status) {
  byId("state").dataset.state = state;
  byId("state").textContent = state === "quiescent" && status?.cases ? "waiting for cases" : state;
  byId("held-up").textContent = status?.waiting_for ? `Waiting for ${status.waiting_for}` : "";
  isPaused = ["pausing", "paused", "stopped"].includes(state);
  byId("pause").textContent = isPaused ? "Resume" : "Pause";
  byId("unlock").hidden = hasToken();
  for (const button of document.querySelectorAll("button.control")) {
    button.toggleAttribute("disabled", !hasToken() || state === "unreachable" || (button.id === "step" && state !== "paused"));
  }
}

async function refresh() {
  /** @type {[Status, import("./api.js").Firing[]]} */
  const [status, recent] = await Promise.all([call("api/status"), call("ui/recent")]);
  if (shownRun?.id !== status.run) await begin(status);
  if (shownRun) render(shownRun, status, recent);
}

/**
 * @param {Run} run
 * @param {Status} status
 * @param {import("./api.js").Firing[]} recent
 */
function render(run, status, recent) {
  const { lastSeq, panels } = run;
  const fresh = recent.filter(({ seq }) => seq > lastSeq);
  run.lastSeq = Math.max(lastSeq, ...fresh.map(({ seq }) => seq));
  const now = { time: performance.now(), firings: status.nodes.map((node) => node.firings) };
  run.samples = [...run.samples.filter(({ time }) => time > now.time - RATE_WINDOW_MS), now];
  const [then] = run.samples;
  const rates = now.firings.map((count, node) => (Math.max(count - then.firings[node], 0) * 1000) / Math.max(now.time - then.time, POLL_MS));

  byId("firings").textContent = status.firings.toLocaleString("en");
  byId("rate").textContent = brief(rates.reduce((sum, rate) => sum + rate, 0));
  byId("in-flight").textContent = brief(status.links.reduce((sum, link) => sum + (link.in_flight ?? 0), 0));
  panels.update(status, rates);
  casesView.update(status);
  const chosenCase = casesView.panel.shown;
  netView.update(status, chosen, chosenCase);
  showStageNote();
  componentsView.update(status);
  (byId("net").classList.contains("away") ? componentsView : netView).animate(fresh.filter((firing) => !chosenCase || firing.case === chosenCase.case));
  byId("history-note").textContent = drawTimeline(byId("timeline"), recent, status.nodes.map((node) => node.name));
  const reason = chosen && [html("strong", "", chosen.label ?? chosen.id), explain(chosen, status, fresh, chosenCase)];
  byId("why").replaceChildren(...(reason ?? [html("span", "hint", "Click a transition in the net.")]));
  showState(status.state, status);
}

/** The next request waits for the last, so a slow coordinator or page is never flooded. */
async function poll() {
  if (!document.hidden) await refresh().catch((problem) => {
    console.warn(problem);
    showState("unreachable");
  });
  setTimeout(poll, POLL_MS);
}

/** Apart from the rest, since an answer about a case may wait for a node. */
async function pollCases() {
  // A coordinator that is away shows in the run's state, and a wrong token brings the form for it back.
  if (!document.hidden) await casesView.refresh().catch(() => undefined);
  setTimeout(pollCases, CASES_POLL_MS);
}

function takeTokenFromLink() {
  if (!location.hash.startsWith("#token=")) return;
  rememberToken(location.hash);
  history.replaceState(null, "", location.pathname);
}

takeTokenFromLink();
addEventListener("hashchange", takeTokenFromLink);
byId("pause").addEventListener("click", () => send(isPaused ? "resume" : "pause"));
byId("step").addEventListener("click", () => send("step"));
byId("show-net").addEventListener("click", () => show("net"));
byId("show-components").addEventListener("click", () => show("components"));
onSubmit("unlock", "token", rememberToken);
onSubmit("search", "query", (text) => loadNet(text).catch(toast));
poll();
pollCases();
