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

export const short = (value) => (typeof value === "number" ? figure(value, null, 3) : "?");

export const count = (value) => value.toLocaleString("en");

/** As many digits as the error leaves a meaning. */
function digitsOf({ relative_error: error }) {
  return error ? Math.min(Math.max(2 - Math.round(Math.log10(error)), 3), 7) : 7;
}

const OUTCOMES = { zero: "0", infinite: "∞", no_hits: "no hits", infeasible: "out of reach" };

/** Of a result, or of a running job's progress. */
export function answer(result) {
  const { outcome = "value", estimate, log10_estimate: log10 } = result;
  return outcome === "value"
    ? figure(estimate, log10, digitsOf(result))
    : (OUTCOMES[outcome] ?? outcome);
}

export function span(result) {
  const ends = result.interval ?? {};
  const [low, high] = ["low", "high"].map((end) =>
    figure(ends[end], ends[`log10_${end}`], digitsOf(result)),
  );
  if (high === "?") return low === "?" ? "" : `at least ${low}`;
  if (low === high && Number.isInteger(result.estimate)) return `exactly ${low}`;
  return low === "?" ? `at most ${high}` : `${low} to ${high}`;
}
