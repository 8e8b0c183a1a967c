// The forms for laws of times, arrival processes, sizes and batches.

import { fieldsOf, optional, phases, value, values, variant } from "./controls.js";
import { html } from "./dom.js";
import { scaled } from "./fields.js";

const spread = (text, scv) => ({
  text,
  start: { scv },
  fields: { scv: value("Variance / mean²") },
});
const weighted = (label) => ({ values: values(label), weights: values("Their weights", "equal") });

export const LAWS = {
  exponential: { text: "Exponential" },
  deterministic: { text: "Constant" },
  erlang: { text: "Erlang", start: { stages: 3 }, fields: { stages: value("Stages") } },
  hyperexponential: spread("Hyperexponential", 4),
  gamma: spread("Gamma", 0.5),
  lognormal: spread("Lognormal", 1),
  weibull: spread("Weibull", 0.5),
  empirical: {
    text: "Measured",
    start: { values: [1, 2] },
    fields: weighted("Times, in any one unit"),
  },
  phase_type: {
    text: "Phase type",
    start: {
      initial: [1, 0],
      generator: [
        [-2, 1],
        [0, -1],
      ],
    },
    fields: {
      generator: phases({ lists: { initial: "Chance to start" }, grids: { generator: "Rate to" } }),
    },
  },
};

const time = (label) => value(label, { dimension: "time" });

// `start` gets a rate of arrivals, a time, and the part's present rate in size per time, if any.
const ARRIVALS = {
  on_off: {
    text: "On and off",
    start: ({ rate, time: on, bandwidth }) => ({
      peak: scaled(bandwidth ?? rate, 4),
      mean_on: on,
      mean_off: scaled(on, 3),
    }),
    fields: {
      peak: value("Peak while on"),
      mean_on: time("Mean time on"),
      mean_off: time("Mean time off"),
    },
  },
  periodic: {
    text: "Periodic",
    start: ({ time: period }) => ({ period }),
    fields: { period: time("Period") },
  },
  renewal: {
    text: "Independent gaps",
    start: ({ rate }) => ({ rate, gaps: { kind: "erlang", stages: 3 } }),
    fields: { rate: value("Mean rate", { dimension: "rate" }), gaps: variant("Gaps", LAWS) },
  },
  mmpp: {
    text: "Poisson in phases (MMPP)",
    start: ({ rate }) => ({
      rates: [0, scaled(rate, 2)],
      switch_rates: [
        [0, scaled(rate, 0.1)],
        [scaled(rate, 0.1), 0],
      ],
    }),
    fields: {
      switch_rates: phases({
        lists: { rates: "Arrival rate" },
        grids: { switch_rates: "Switch rate to" },
        hasDiagonal: false,
      }),
    },
  },
  map: {
    text: "Markovian (MAP)",
    start({ rate }) {
      const [step, back] = [scaled(rate, 2), scaled(rate, -2)];
      return {
        d0: [
          [back, step],
          [0, back],
        ],
        d1: [
          [0, 0],
          [step, 0],
        ],
      };
    },
    fields: { d0: phases({ grids: { d0: "Silent, to", d1: "Arrival, to" } }) },
  },
  trace: {
    text: "Replay of a trace",
    start: ({ time: gap }) => ({ gaps: [gap, gap] }),
    fields: { gaps: values("Gaps"), sizes: values("Sizes", "none") },
  },
};

// Poisson arrivals are a field of the part itself.
const POISSON = { arrival_rate: "Poisson", rate: "Poisson, by data rate" };

export const sourceOf = (part) => part.arrivals?.kind ?? ("rate" in part ? "rate" : "arrival_rate");
export const sourceText = (part) => ARRIVALS[sourceOf(part)]?.text;

function changeSource(form, part, kind) {
  const isFlow = "path" in part;
  const usual = form.pick("1 Gb/s", 1000);
  const known = {
    rate: part.arrival_rate || form.pick("1000/s", 1),
    time: form.pick("1 ms", 10),
    bandwidth: part.size == null ? null : part.rate || usual,
  };
  for (const field of ["arrivals", ...Object.keys(POISSON)]) delete part[field];
  if (kind in ARRIVALS) part.arrivals = { kind, ...ARRIVALS[kind].start(known) };
  else if (isFlow && kind === "rate")
    Object.assign(part, { rate: known.bandwidth ?? usual, size: part.size ?? "imix" });
  else part.arrival_rate = known.rate;
}

/** Takes `arrivals` and `size` from a file that `rareq fit` wrote. */
function fitted(form, part) {
  const onchange = async ({ target }) => {
    const fit = await target.files[0]
      ?.text()
      .then(JSON.parse)
      .catch(() => null);
    target.setCustomValidity(
      fit?.arrivals?.kind in ARRIVALS ? "" : "This is not what rareq fit prints.",
    );
    if (!target.reportValidity()) return;
    changeSource(form, part, fit.arrivals.kind);
    Object.assign(
      part,
      { arrivals: fit.arrivals },
      "path" in part && fit.size && { size: fit.size },
    );
    form.onShape();
  };
  return html(
    "label",
    {},
    "or from rareq fit",
    html("input", { type: "file", class: "fit", onchange }),
  );
}

export function arrivals(form, path) {
  const part = form.get(path.slice(0, -1));
  const poisson = Object.entries(POISSON).slice(0, "path" in part ? 2 : 1);
  const choices = [...poisson, ...Object.entries(ARRIVALS).map(([kind, { text }]) => [kind, text])];
  const current = sourceOf(part);
  return [
    form.select("Arrivals", path, choices, {
      current,
      choose: (kind) => changeSource(form, part, kind),
    }),
    current in ARRIVALS ? fieldsOf(form, path, ARRIVALS[current].fields) : fitted(form, part),
  ];
}

export const batch = optional("Batch", () => ({ values: [1, 4] }), weighted("Jobs per arrival"));

export function sizes(form, path) {
  const current = form.get(path) instanceof Object ? "table" : "one";
  const mix = { values: form.pick(["64 B", "1500 B"], [64, 1500]), weights: [1, 1] };
  const choose = (chosen) => form.set(path, chosen === "table" ? mix : "imix");
  return [
    form.select(
      "Packet sizes",
      [...path, "+"],
      [
        ["one", "One size, or imix"],
        ["table", "A table"],
      ],
      { current, choose },
    ),
    current === "table" && fieldsOf(form, path, weighted("Sizes")),
  ];
}
