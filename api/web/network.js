// The forms for servers, links, flows and pools. A new field of the job is one entry here.

import {
  chips,
  choice,
  oneName,
  optional,
  someNames,
  value,
  values,
  variant,
  when,
} from "./controls.js";
import { html, row } from "./dom.js";
import { fieldRow, plainly, scaled } from "./fields.js";
import { adder, listEditor } from "./lists.js";
import { LAWS, arrivals, batch, sizes, sourceOf, sourceText } from "./traffic.js";

export const isLink = (node) => "bandwidth" in node;

const time = (label, usual) => value(label, { dimension: "time", usual });
const rate = (label, usual) => value(label, { dimension: "rate", usual });
const size = (label, usual) => value(label, { dimension: "size", usual });

function routes(form, path) {
  const node = form.get(path.slice(0, -1));
  const entries = Object.entries(node.routes ?? {});
  const taken = new Set(entries.map(([name]) => name));
  const servers = form
    .parts("nodes")
    .filter((each) => !isLink(each))
    .map(({ name }) => name);
  const free = servers.filter((name) => !taken.has(name));
  const rows = entries.map(([name], at) => {
    const choose = (chosen) => {
      node.routes = Object.fromEntries(
        entries.map(([key]) => [key === name ? chosen : key, form.get([...path, key]) ?? 0]),
      );
    };
    const remove = () => (form.set([...path, name], undefined), [...path, "+", "+"]);
    return fieldRow(
      form.select("Route to", [...path, at, "to"], plainly([name, ...free]), {
        current: name,
        choose,
      }),
      form.field("Probability", [...path, name]),
      form.button("Remove", [...path, name, "-"], remove, `Remove the route to ${name}`),
    );
  });
  const add = () => {
    const next = servers[servers.indexOf(node.name) + 1];
    const name = free.includes(next) ? next : (free.find((each) => each !== node.name) ?? free[0]);
    const used = Object.values(node.routes ?? {}).reduce((sum, share) => sum + (+share || 0), 0);
    form.set([...path, name], Math.max(+(1 - used).toFixed(9), 0));
    return [...path, name];
  };
  return { rows, adder: free.length > 0 && form.button("+ Route", [...path, "+", "+"], add) };
}

/** The node that a rule of `node` most likely watches: one that it feeds. */
function nextAfter(form, { name, routes: next = {} }) {
  const onward = form
    .parts("flows")
    .map(({ path }) => path.includes(name) && path[path.indexOf(name) + 1]);
  return [...Object.keys(next), ...onward].find(Boolean) ?? form.names().at(-1);
}

const isShare = (rule) => "threshold_fraction" in rule;
const slowdown = optional(
  "Slowdown rule",
  (form, node) => ({
    watch: nextAfter(form, node),
    threshold: 20,
    service_rate: scaled(node.service_rate ?? 1, 0.5),
  }),
  {
    watch: oneName("Slow down while"),
    threshold: when((rule) => !isShare(rule), value("holds at least")),
    threshold_fraction: when(isShare, value("holds level ×", { empty: null })),
    service_rate: rate("to the rate"),
    resume_threshold: value("until it falls to", { usual: "any less" }),
  },
  true,
);

const pause = optional(
  "Pause rule",
  (form, node) => ({
    watch: nextAfter(form, node),
    xoff: form.pick("100 kB", 100_000),
    xon: form.pick("80 kB", 80_000),
  }),
  {
    watch: oneName("Pause when"),
    xoff: size("reaches (XOFF)"),
    xon: size("until (XON)"),
    delay: time("after a delay", "0"),
  },
  true,
);

const breakdown = optional(
  "Breakdown",
  (form) => ({ failure_rate: form.pick("1/h", 0.001), repair_rate: form.pick("1/s", 0.1) }),
  { failure_rate: rate("Failure rate"), repair_rate: rate("Repair rate") },
);

const ORDER = {
  discipline(form, path) {
    const choose = (chosen) => {
      const quanta = chosen === "drr" ? form.pick(["1500 B", "1500 B"], [1500, 1500]) : undefined;
      Object.assign(form.get(path.slice(0, -1)), { discipline: chosen, quanta });
    };
    const choices = {
      fifo: "First in, first out",
      priority: "Strict priority",
      drr: "Deficit round robin",
    };
    return form.select("Order of service", path, Object.entries(choices), { choose });
  },
  quanta: when((node) => node.discipline === "drr", values("Quantum of each priority, from 0")),
};

const unlessPoisson = (part) => ({ fixed: sourceText(part) });

const SERVERS = {
  list: "nodes",
  noun: "Server",
  holds: (node) => !isLink(node),
  start: (form) => ({
    service_rate:
      form.parts("nodes").findLast((node) => node.service_rate)?.service_rate ??
      form.pick("1000/s", 1),
  }),
  columns: [
    { label: "Arrival rate", field: "arrival_rate", usual: "0", vary: unlessPoisson },
    { label: "Service rate", field: "service_rate", dimension: "rate" },
    { label: "Servers", field: "servers", usual: "1, or infinite" },
    { label: "Capacity", field: "capacity", usual: "∞" },
  ],
  details: [
    { arrivals },
    { service: variant("Service times", LAWS) },
    {
      ...ORDER,
      when_full: choice("When full", { lose: "Lose the job", block: "Block its sender" }),
    },
    {
      abandon_rate: rate("Rate of giving up", "0"),
      delay: time("Delay after service", "0"),
      speeds: values("Speed with 1, 2, … jobs", "as the servers"),
    },
  ],
  extras: { routes, slowdown, batch, breakdown },
};

const LINKS = {
  list: "nodes",
  noun: "Link",
  at: "+link",
  holds: isLink,
  start: (form) => ({
    bandwidth: form.parts("nodes").findLast(isLink)?.bandwidth ?? form.pick("10 Gb/s", 1e6),
  }),
  columns: [
    { label: "Bandwidth", field: "bandwidth", dimension: "bandwidth", empty: null },
    { label: "Buffer", field: "buffer", dimension: "size", usual: "∞" },
    { label: "Delay", field: "delay", dimension: "time", usual: "0" },
  ],
  details: [{ ...ORDER, capacity: value("Most packets", { usual: "∞" }) }],
  extras: { pause, breakdown },
};

/** In a topology, only the links that go on from the last one are offered. */
function route(form, path) {
  const nodes = form.parts("nodes");
  const last = nodes.find(({ name }) => name === form.get(path).at(-1));
  const onward = nodes.filter(({ ends }) => !ends || !last?.ends || ends[0] === last.ends[1]);
  return chips(
    form,
    "Path",
    path,
    onward.map(({ name }) => name),
  );
}

const FLOWS = {
  list: "flows",
  noun: "Flow",
  start(form) {
    const node = form.parts("nodes").find(isLink);
    if (node) return { path: [node.name], rate: scaled(node.bandwidth ?? 1, 0.1), size: "imix" };
    const [{ name, service_rate: speed = 1 }] = form.parts("nodes");
    return { path: [name], arrival_rate: scaled(speed, 0.1) };
  },
  columns: [
    {
      label: "Rate",
      field: "rate",
      empty: null,
      vary: (flow) => ({
        ...unlessPoisson(flow),
        field: sourceOf(flow),
        dimension: "rate" in flow ? "bandwidth" : "rate",
      }),
    },
    {
      label: "Size",
      field: "size",
      usual: "none",
      vary: (flow) => ({ fixed: flow.size instanceof Object && "A table" }),
    },
    { label: "Copies", field: "count", usual: "1" },
    { label: "Priority", field: "priority", usual: "0" },
  ],
  details: [{ path: route }, { arrivals }, { size: sizes }],
  extras: { batch },
};

const POOLS = {
  list: "pools",
  noun: "Pool",
  start: (form) =>
    form.parts("nodes").some(isLink)
      ? { nodes: [], buffer: form.pick("1 MB", 1e6) }
      : { nodes: [], capacity: 100 },
  columns: [
    { label: "Buffer", field: "buffer", dimension: "size" },
    { label: "or capacity", field: "capacity" },
    { label: "Threshold α", field: "alpha", usual: "none" },
  ],
  details: [{ nodes: someNames("Shared by") }],
};

const SECTIONS = [SERVERS, LINKS, FLOWS, POOLS];

export function networkEditor(form) {
  const factor = form.input(["network", "load_factor"], { placeholder: "1", class: "short" });
  return [
    SECTIONS.map((section) => listEditor(form, section)),
    row(
      SECTIONS.map((section) => adder(form, section)),
      html("span", { class: "grow" }),
      html("label", { class: "beside" }, "Load factor", factor),
    ),
  ];
}
