// JSON as text. A case's data never becomes JavaScript values, which would round its 64-bit integers.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s"{}[\],:]+/g;
const OPENING = ["{", "["];
const CLOSING = ["}", "]"];

/**
 * The tokens of one field's value.
 * @param {string} text A JSON object.
 * @param {string} name
 */
function field(text, name) {
  const tokens = text.match(TOKEN) ?? [];
  let depth = 0;
  let start = -1;
  for (const [index, token] of tokens.entries()) {
    if (depth === 1 && start >= 0 && (token === "," || token === "}")) return tokens.slice(start, index);
    if (depth === 1 && token === ":" && tokens[index - 1] === JSON.stringify(name)) start = index + 1;
    if (OPENING.includes(token)) depth += 1;
    if (CLOSING.includes(token)) depth -= 1;
  }
  return [];
}

/**
 * One field's value, indented, and cut after `most` characters.
 * @param {string} text A JSON object.
 * @param {string} name
 * @param {number} most
 */
export function prettyField(text, name, most) {
  let pretty = "";
  let depth = 0;
  let last = "";
  for (const token of field(text, name)) {
    const closes = CLOSING.includes(token);
    if (closes) depth -= 1;
    if (last === "," || OPENING.includes(last) !== closes) pretty += `\n${"  ".repeat(depth)}`;
    pretty += token === ":" ? ": " : token;
    if (pretty.length > most) return `${pretty.slice(0, most)}\n… \`lsga cases KEY\` shows the rest.`;
    if (OPENING.includes(token)) depth += 1;
    last = token;
  }
  return pretty;
}

/**
 * A request's body, with `data` as it was typed.
 * @param {Record<string, string>} fields Those that are empty are left out.
 * @param {string} data A JSON object, or nothing.
 */
export function bodyWithData(fields, data) {
  const given = Object.entries(fields).filter(([, value]) => value !== "");
  const parts = given.map(([name, value]) => `${JSON.stringify(name)}:${JSON.stringify(value)}`);
  if (data.trim() !== "") {
    try {
      JSON.parse(data);
    } catch (problem) {
      throw new Error(`The data is not JSON: ${problem instanceof Error ? problem.message : problem}`);
    }
    parts.push(`"data":${data}`);
  }
  return `{${parts.join(",")}}`;
}
