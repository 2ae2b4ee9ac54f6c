// The coordinator's answers, and the token that allows changes.

/**
 * @typedef {{name: string, health: "up" | "silent" | "down", components: number, firings: number, restarts: number,
 *   running: string[], backlog_full: boolean}} NodeStatus
 * @typedef {{from: string, to: string, health: "up" | "silent" | "down" | "cut", in_flight: ?number}} LinkStatus
 * @typedef {{label: string, node: string, attempts: number, given_up: boolean, error: string}} Failure
 * @typedef {{net: string, run: string, state: string, firings: number, marking: Record<string, number>,
 *   held: Record<string, number>, nodes: NodeStatus[], links: LinkStatus[], failed: Failure[],
 *   manual: {label: string, enabled: boolean}[], faults_allowed: boolean, active_faults: string[],
 *   waiting_for: ?string, outcome?: string, cases?: Record<"submitted" | "open" | "failed" | "done" | "cancelled", number>}} Status
 * @typedef {{case: string, state: string, marking: Record<string, number>, error?: string,
 *   waiting?: {label: ?string, for: string, text: string}[]}} Case
 * @typedef {{x: number, y: number}} Point
 * @typedef {[place: string, weight: number, isPerCase: boolean]} NamedArc
 * @typedef {{kind: "place" | "transition", id: string, name: string}} Element
 * @typedef {Point & {id: string, name: ?string, nodes: number[], shared: boolean, hidden: number}} Place
 * @typedef {Point & {id: string, label: ?string, pre: [number, number][], post: [number, number][],
 *   inhibitors: [number, number][], resets: number[], needs: NamedArc[], barred_by: NamedArc[], nodes: number[], hidden: number,
 *   guarded: boolean, timed: boolean, on_failure: boolean}} Transition
 * @typedef {{whole: boolean, total: number, centre: ?Element, focus: ?Element, places: Place[], transitions: Transition[],
 *   neighbours: {title: string, elements: Element[], more: number}[]}} Figure
 * @typedef {{components: {name: string, node: number, fires: boolean}[], links: [number, number][]}} Components
 * @typedef {{seq: number, transition: string, label: ?string, node: number, component: number, time: number,
 *   after: number[], case: ?string}} Firing
 * @typedef {{kind: "injected" | "silent" | "down" | "cut", text: string, nodes: string[], began: string, ended: ?string}} Incident
 * @typedef {{status: Status, is_over: boolean, firings: Firing[], incidents: Incident[]}} View
 */

const TOKEN_KEY = "lsga-token";
/** The status of a call that got no answer. Like a server's error, it leaves the outcome unknown. */
const NO_ANSWER = 599;

/** @param {string} text A token, or a link that ends in one. */
export function rememberToken(text) {
  sessionStorage.setItem(TOKEN_KEY, text.trim().replace(/^.*#token=/, ""));
}

export function hasToken() {
  return Boolean(sessionStorage.getItem(TOKEN_KEY));
}

/** The coordinator's refusal. */
export class ApiError extends Error {
  /**
   * @param {string} message
   * @param {number} status
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/**
 * Whether a call failed because the coordinator has gone.
 * @param {unknown} problem
 */
export function isOutOfReach(problem) {
  return problem instanceof ApiError && (problem.status === NO_ANSWER || problem.status === 503);
}

/**
 * A request with a body is a POST.
 * @param {string} path
 * @param {string} [body]
 */
export async function callForText(path, body) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = { Authorization: `Bearer ${token ?? ""}` };
  const unanswered = () => Promise.reject(new ApiError("The coordinator does not answer.", NO_ANSWER));
  const response = await fetch(path, { method: body === undefined ? "GET" : "POST", headers, body }).catch(unanswered);
  const text = await response.text().catch(unanswered);
  if (response.ok) return text;
  if (response.status === 401 && token === sessionStorage.getItem(TOKEN_KEY)) sessionStorage.removeItem(TOKEN_KEY);
  throw new ApiError(text.startsWith("{") ? JSON.parse(text).error : text || response.statusText, response.status);
}

/**
 * @param {string} path
 * @param {string} [body]
 * @returns {Promise<any>}
 */
export async function call(path, body) {
  return JSON.parse(await callForText(path, body));
}

/**
 * A place may be called `constructor`, so only a marking's own keys count.
 * @param {Record<string, number>} marking
 * @param {string} place
 */
export function tokensIn(marking, place) {
  return Object.prototype.hasOwnProperty.call(marking, place) ? marking[place] : 0;
}
