// Numbers as text. A value that a double cannot hold is written from its logarithm.

function scientific(log10, digits) {
  const exponent = Math.floor(log10 + 1e-12);
  const [mantissa, carry] = (10 ** (log10 - exponent)).toExponential(digits - 1).split("e");
  return `${Number(mantissa)}e${exponent + Number(carry)}`;
}

export function figure(plain, log10, digits = 4) {
  if (plain == null) return log10 == null ? "?" : scientific(log10, digits);
  const size = Math.abs(plain);
  if (Number.isInteger(plain) && size < 1e7) return String(plain);
  if (size >= 1e-3 && size < 1e7) return String(Number(plain.toPrecision(digits)));
  return (plain < 0 ? "-" : "") + scientific(Math.log10(size), digits);
}

const MULTIPLES = {
  B: { TB: 1e12, GB: 1e9, MB: 1e6, kB: 1e3, B: 1 },
  "b/s": { "Tb/s": 1e12, "Gb/s": 1e9, "Mb/s": 1e6, "kb/s": 1e3, "b/s": 1 },
  s: { years: 31_557_600, days: 86_400, h: 3600, s: 1, ms: 1e-3, µs: 1e-6, ns: 1e-9 },
};

/** [name, size] of the multiple of `unit` in which `value` reads best. */
export function multiple(value, unit) {
  const all = Object.entries(MULTIPLES[unit] ?? { [unit ?? ""]: 1 });
  return all.find(([, size]) => (Math.abs(value) || 1) >= size) ?? all.at(-1);
}

export function quantity(plain, unit, log10, digits = 3) {
  if (plain == null && log10 == null) return "?";
  const [name, size] = multiple(plain, unit);
  return `${figure(plain == null ? null : plain / size, log10, digits)} ${name}`.trim();
}

export const percent = (share) => `${figure(100 * share, null, 3)}%`;

export const short = (value) => (typeof value === "number" ? figure(value, null, 3) : "?");

export const count = (value) => value.toLocaleString("en");

/** As many digits as the error leaves a meaning. */
function digitsOf({ relative_error: error, interval }) {
  if (!error) return interval?.confidence ? 4 : 7;
  return Math.min(Math.max(2 - Math.round(Math.log10(error)), 3), 7);
}

const OUTCOMES = {
  zero: "0",
  infinite: "∞",
  no_hits: "no hits",
  infeasible: "out of reach",
  unfinished: "stopped early",
};

/** Of a result, or of a running job's progress. */
export function answer(result, mostDigits = 7) {
  const { outcome = "value", estimate, unit, log10_estimate: log10 } = result;
  return outcome === "value"
    ? quantity(estimate, unit, log10, Math.min(digitsOf(result), mostDigits))
    : (OUTCOMES[outcome] ?? outcome);
}

export function span(result) {
  const ends = result.interval ?? {};
  const [low, high] = ["low", "high"].map((end) =>
    quantity(ends[end], result.unit, ends[`log10_${end}`], digitsOf(result)),
  );
  if (high === "?") return low === "?" ? "" : `at least ${low}`;
  if (low === high && Number.isInteger(result.estimate)) return `exactly ${low}`;
  return low === "?" ? `at most ${high}` : `${low} to ${high}`;
}

/** At most `most` letters. */
export function clipped(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}
