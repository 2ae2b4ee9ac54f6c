// The coordinator's answers, and the token that allows changes.

/**
 * @typedef {{name: string, connected: boolean, components: number, firings: number, restarts: number,
 *   running: string[], backlog_full: boolean}} NodeStatus
 * @typedef {{from: string, to: string, up: boolean, in_flight: ?number}} LinkStatus
 * @typedef {{label: string, node: string, attempts: number, given_up: boolean, error: string}} Failure
 * @typedef {{net: string, run: string, state: string, firings: number, marking: Record<string, number>,
 *   held: Record<string, number>, nodes: NodeStatus[], links: LinkStatus[], failed: Failure[],
 *   manual: {label: string, enabled: boolean}[], faults_allowed: boolean, active_faults: string[],
 *   waiting_for: ?string, cases?: Record<"submitted" | "open" | "failed" | "done" | "cancelled", number>}} Status
 * @typedef {{case: string, state: string, marking: Record<string, number>, error?: string,
 *   waiting?: {label: ?string, for: string, text: string}[]}} Case
 * @typedef {{x: number, y: number}} Point
 * @typedef {Point & {id: string, name: ?string, nodes: number[], shared: boolean}} Place
 * @typedef {Point & {id: string, label: ?string, pre: [number, number][], post: [number, number][],
 *   needs: [place: string, weight: number, isPerCase: boolean][], nodes: number[], components: number[],
 *   guarded: boolean, timed: boolean, on_failure: boolean}} Transition
 * @typedef {{whole: boolean, total: number, focus: ?string, places: Place[], transitions: Transition[]}} Figure
 * @typedef {{components: {name: string, node: number, fires: boolean}[], links: [number, number][]}} Components
 * @typedef {{seq: number, transition: string, label: ?string, node: number, component: number, time: number,
 *   after: number[], case: ?string}} Firing
 */

const TOKEN_KEY = "lsga-token";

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
 * A request with a body is a POST.
 * @param {string} path
 * @param {string} [body]
 */
export async function callForText(path, body) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const headers = { Authorization: `Bearer ${token ?? ""}` };
  const response = await fetch(path, { method: body === undefined ? "GET" : "POST", headers, body });
  const text = await response.text();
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
