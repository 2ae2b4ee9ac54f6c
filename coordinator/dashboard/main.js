// Polls the coordinator, and keeps the page in step with it.

import { call, hasToken, isOutOfReach, rememberToken } from "./api.js";
import { CasesView } from "./cases.js";
import { ComponentsView } from "./components.js";
import { brief, byId, html, onSubmit } from "./dom.js";
import { describePlace, explain } from "./explain.js";
import { ending, outages } from "./health.js";
import { NetView } from "./net.js";
import { Panels } from "./panels.js";
import { Timeline } from "./timeline.js";
import { showNeighbours } from "./walk.js";

/**
 * @typedef {import("./api.js").Status} Status
 * @typedef {import("./api.js").View} View
 * @typedef {{id: string, panels: Panels, lastSeq: number, samples: {time: number, firings: number[]}[]}} Run
 */

const POLL_MS = 200;
const CASES_POLL_MS = 400;
/** How often to look for a run that has gone. */
const RETRY_MS = 1000;
const RATE_WINDOW_MS = 4000;
const TOAST_MS = 5000;
/** How many earlier firings a page asks for when it opens. */
const FIRST_FIRINGS = 1000;

/** @type {Run | undefined} */
let shownRun;
/**
 * The last view of a run that is over. It stays when the coordinator has gone.
 * @type {View | undefined}
 */
let lastView;
let isPaused = false;
let toastTimer = 0;
/** Counts the choices, so that a late answer about an earlier one is dropped. */
let choices = 0;
const notes = { net: "", part: "", components: "" };
const netView = new NetView(byId("net"), walkTo);
const casesView = new CasesView(toast);
const componentsView = new ComponentsView(byId("components"), toast);
const timeline = new Timeline();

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

function shownStage() {
  return byId("net").classList.contains("away") ? componentsView : netView;
}

function showStageNote() {
  const key = casesView.panel.shown?.case;
  let note = notes.net;
  if (!byId("cases").hidden) note = `${key === undefined ? "The tokens of all cases" : `The tokens of ${key}`}. Double circles are shared. ${notes.part}`;
  byId("stage-note").textContent = shownStage() === netView ? note : notes.components;
}

/** @param {import("./api.js").Element} element */
function walkTo(element) {
  netView.choose(element);
  showNeighbours([], walkTo);
  if (lastView) present(lastView);
  else loadNet({ [element.kind]: element.id }).catch(toast);
}

/** @param {Record<string, string>} [choice] A `place` or a `transition`, text to `find`, or a `node`. */
async function loadNet(choice) {
  choices += 1;
  const own = choices;
  /** @type {import("./api.js").Figure} */
  const figure = await call(`ui/figure?${new URLSearchParams(choice)}`);
  if (own !== choices) return;
  if (choice && figure.focus === null) throw new Error("node" in choice ? "This node runs only the protocol." : `Nothing matches "${Object.values(choice)[0]}".`);
  notes.part = figure.whole ? "" : `${figure.transitions.length} of ${brief(figure.total)} transitions. Drag to pan, and click a shape with a + to walk on.`;
  notes.net = notes.part || "Coloured by node. A grey token is held by a running action.";
  show("net");
  if (!choice || !figure.whole) netView.draw(figure);
  netView.choose(figure.focus ?? undefined);
  showNeighbours(figure.neighbours, walkTo);
}

/** @param {Status} status */
async function begin(status) {
  /** @type {import("./api.js").Components} */
  const plan = await call("ui/components");
  notes.components = plan.components.length > 0
    ? "A full dot fires the net's transitions; a hollow one runs the protocol. Click one to see inside."
    : "There are too many components to draw, so each node's are collapsed.";
  casesView.panel.close();
  casesView.update(status);
  componentsView.draw(plan, status);
  timeline.begin(status.nodes.map((node) => node.name));
  await loadNet();
  byId("net-name").textContent = status.net;
  document.title = `${status.net} · lsga`;
  const panels = new Panels(status, send, (node) => loadNet({ node: String(node) }).catch(toast));
  shownRun = { id: status.run, panels, lastSeq: status.firings, samples: [] };
}

/**
 * @param {string} state
 * @param {string} detail
 * @param {Status} [status]
 */
function showState(state, detail, status) {
  byId("state").dataset.state = state;
  byId("state").textContent = state === "quiescent" && status?.cases ? "waiting for cases" : state;
  byId("banner").dataset.state = state;
  if (byId("banner").textContent !== detail) byId("banner").textContent = detail;
  isPaused = ["pausing", "paused", "stopped"].includes(state);
  byId("pause").textContent = isPaused ? "Resume" : "Pause";
  byId("unlock").hidden = hasToken() || state === "finished";
  const isGone = state === "unreachable" || state === "finished";
  for (const button of document.querySelectorAll("button.control")) {
    button.toggleAttribute("disabled", !hasToken() || isGone || (button.id === "step" && state !== "paused"));
  }
}

/** @param {View} view */
function showRunState({ status, is_over }) {
  const wrong = outages(status);
  if (is_over) {
    showState("finished", ending(status), status);
  } else if (status.state === "stalled") {
    showState("stalled", ["Nothing fires.", ...wrong].join(" "), status);
  } else {
    const heldUp = status.waiting_for ? [`Waiting for ${status.waiting_for}.`] : [];
    showState(status.state === "running" && wrong.length > 0 ? "degraded" : status.state, [...heldUp, ...wrong].join(" "), status);
  }
}

/**
 * Firings a second, by node.
 * @param {Run} run
 * @param {Status} status
 */
function measureRates(run, status) {
  const now = { time: performance.now(), firings: status.nodes.map((node) => node.firings) };
  run.samples = [...run.samples.filter(({ time }) => time > now.time - RATE_WINDOW_MS), now];
  const [then] = lastView || status.state === "stalled" ? [now] : run.samples;
  return now.firings.map((count, node) => (Math.max(count - then.firings[node], 0) * 1000) / Math.max(now.time - then.time, POLL_MS));
}

/** @param {View} view */
function present(view) {
  const run = shownRun;
  const { status, firings } = view;
  if (run?.id !== status.run) return;
  const fresh = firings.filter(({ seq }) => seq > run.lastSeq);
  run.lastSeq = Math.max(run.lastSeq, ...fresh.map(({ seq }) => seq));
  const rates = measureRates(run, status);

  byId("firings").textContent = status.firings.toLocaleString("en");
  byId("rate").textContent = brief(rates.reduce((sum, rate) => sum + rate, 0));
  byId("in-flight").textContent = brief(status.links.reduce((sum, link) => sum + (link.in_flight ?? 0), 0));
  run.panels.update(view, rates);
  casesView.update(status);
  const chosenCase = casesView.panel.shown;
  netView.update(status, chosenCase);
  showStageNote();
  componentsView.update(status);
  shownStage().animate(fresh.filter((firing) => !chosenCase || firing.case === chosenCase.case));
  timeline.update(view);
  const { place, transition } = netView.chosen();
  let reason = [html("span", "hint", "Click a transition or a place in the net.")];
  if (place) reason = [html("strong", "", place.name ?? place.id), html("span", "", describePlace(place, status))];
  if (transition) reason = [html("strong", "", transition.label ?? transition.id), html("span", "", explain(transition, status, fresh, chosenCase))];
  byId("why").replaceChildren(...reason);
  showRunState(view);
}

async function refresh() {
  const wasOver = lastView !== undefined;
  /** @type {View} */
  const view = await call(shownRun ? "ui/view" : `ui/view?firings=${FIRST_FIRINGS}`);
  if (shownRun?.id !== view.status.run) await begin(view.status);
  take(view, wasOver);
}

/**
 * @param {View} view
 * @param {boolean} wasOver When the view was asked for. If so, a live view means that the run has resumed, and
 *   otherwise that the last view has overtaken it.
 */
function take(view, wasOver) {
  if (wasOver || view.is_over) lastView = view.is_over ? view : undefined;
  present(lastView ?? view);
}

/** The next request waits for the last, so a slow coordinator or page is never flooded. */
async function poll() {
  if (!document.hidden) await refresh().catch((problem) => {
    if (!isOutOfReach(problem)) console.warn(problem);
    if (!lastView) showState("unreachable", "The coordinator does not answer, so what is shown may be out of date.");
  });
  setTimeout(poll, lastView ? RETRY_MS : POLL_MS);
}

/** Also in a hidden tab, which would otherwise never learn how the run has ended. */
async function awaitEnd() {
  /** @type {View | null | undefined} */
  const view = await call("ui/end").catch(() => undefined);
  if (view) take(view, false);
  setTimeout(awaitEnd, view === null ? 0 : RETRY_MS);
}

/** Apart from the rest, since an answer about a case may wait for a node. */
async function pollCases() {
  // A coordinator that is away shows in the run's state, and a wrong token brings the form for it back.
  if (!document.hidden && !lastView) await casesView.refresh().catch(() => undefined);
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
byId("zoom-in").addEventListener("click", () => shownStage().viewport.zoomBy(1.4));
byId("zoom-out").addEventListener("click", () => shownStage().viewport.zoomBy(1 / 1.4));
byId("zoom-fit").addEventListener("click", () => shownStage().viewport.reset());
onSubmit("unlock", "token", rememberToken);
onSubmit("search", "query", (find) => loadNet({ find }).catch(toast));
poll();
awaitEnd();
pollCases();
