// A report: the map of risks, and sortable tables. It fills as rows finish, and so keeps its
// own state between the snapshots of a job.

import { html, muted, quietButton, redraw, row, table, tableRow } from "./dom.js";
import { answer, count, percent, short, span } from "./format.js";
import { Picture } from "./picture.js";
import { isOverloaded, legend, log10Of, lookOf, scalesFor } from "./risk.js";
import { survey } from "./server.js";

const MOST_ROWS = 300;
const FIGURES = {
  nodes: { needed: "Needed buffer", loss: "Loss", limit: "Limit that would do" },
  flows: { loss: "Loss", delay: "Delay" },
};

const figuresOf = (list, each) =>
  Object.keys(FIGURES[list])
    .map((field) => each[field])
    .filter(Boolean);
const losesTooMuch = ({ loss }, atMost) => (log10Of(loss) ?? -Infinity) > Math.log10(atMost);

export function reportHeadline({ nodes = [], details }) {
  const bad = nodes.filter((each) => isOverloaded(each) || losesTooMuch(each, details?.at_most));
  if (bad.length) return `${bad.length} of ${nodes.length} nodes at risk`;
  const needs = nodes.map(({ needed }) => needed).filter((each) => each?.estimate != null);
  if (!needs.length || needs.length < nodes.length)
    return `${needs.length} of ${nodes.length} nodes sized`;
  return `Buffers up to ${answer(needs.sort((a, b) => b.estimate - a.estimate)[0], 3)}`;
}

/** [tone, text], if the row calls for a remark. */
function remarkOn(list, each, atMost) {
  if (isOverloaded(each)) return ["bad", "overloaded"];
  if (each.error) return ["warn", "no figures"];
  if (figuresOf(list, each).some(({ reliable }) => !reliable)) return ["warn", "not reliable"];
  return losesTooMuch(each, atMost) ? ["bad", "loses too much"] : null;
}

/** All that is known of a row, in sentences. */
function account(list, each) {
  const figures = Object.entries(FIGURES[list])
    .filter(([field]) => each[field])
    .map(([field, name]) => {
      const ends = each[field].interval?.confidence && span(each[field]);
      return `${name} ${answer(each[field], 4)}${ends ? ` (${ends})` : ""}`;
    });
  const doubts = figuresOf(list, each).flatMap(({ reliable, warnings }) =>
    reliable ? [] : warnings,
  );
  const load = each.load != null && `Load ${percent(each.load)}`;
  return [load, ...figures, each.error?.detail, ...doubts.map(({ message }) => message)]
    .filter(Boolean)
    .join(". ");
}

export class Report {
  #picture = new Picture(460);
  #key = html("div", { class: "column tight" });
  #tables = html("div", { class: "column tight" });
  #id = null;
  element = html("div", { class: "column tight" }, this.#picture.element, this.#key, this.#tables);

  /** `document` is any job; the element hides unless it is a report. */
  show({ id, job, result, progress, error }) {
    this.element.hidden = job.question.kind !== "report" || Boolean(job.sweep || error);
    if (this.element.hidden) return;
    const { nodes = [], flows = [] } = result ?? progress ?? {};
    this.rows = { nodes, flows };
    if (id !== this.#id) this.#begin(id, job);
    this.#draw();
  }

  async #begin(id, job) {
    this.#id = id;
    const ends = new Map(job.network.nodes.map((node) => [node.name, node.ends?.join(" → ")]));
    Object.assign(this, { job, ends, surveyed: null, picked: null, colour: null, order: {} });
    const surveyed = await survey(job.network);
    if (id !== this.#id) return;
    this.surveyed = surveyed;
    this.#picture.reset();
    this.#draw();
  }

  #titleOf(list, name) {
    const ends = list === "nodes" && this.ends.get(name);
    return ends && ends.replace(" → ", ">") !== name ? [name, ends] : [name];
  }

  #pick(list, name) {
    this.picked = this.picked?.list === list && this.picked.name === name ? null : { list, name };
    this.#draw();
  }

  #draw() {
    const scales = scalesFor(this.rows.nodes, this.job.question.at_most);
    const graded = scales.find(({ name }) => name === this.colour) ?? scales[0];
    this.#picture.element.hidden = !this.surveyed;
    if (this.surveyed) this.#drawMap(graded);
    const onchange = ({ target }) => ((this.colour = target.value), this.#draw());
    const options = scales.map(({ name }) =>
      html("option", { selected: name === graded.name }, name),
    );
    const choice = html(
      "select",
      { "data-at": "colour", "aria-label": "Colour by", onchange },
      options,
    );
    redraw(
      this.#key,
      row(
        choice,
        legend(graded, [
          ...this.rows.nodes,
          ...(this.surveyed?.loads ?? []).map((load) => ({ load })),
        ]),
      ),
      this.#caption(),
    );
    redraw(this.#tables, this.#table("nodes", graded), this.#table("flows"));
  }

  #drawMap(graded) {
    const { network } = this.job;
    const { list, name: picked } = this.picked ?? {};
    const lit =
      list === "flows" ? network.flows.find(({ name }) => name === picked).path : [picked];
    const rows = new Map(this.rows.nodes.map((each) => [each.name, each]));
    const looks = network.nodes.map(({ name }, at) => {
      const each = rows.get(name) ?? { load: this.surveyed.loads[at] };
      const title = `${this.#titleOf("nodes", name).join(", ")}: ${account("nodes", each)}`;
      const look = lookOf(each, graded, title);
      if (figuresOf("nodes", each).some(({ reliable }) => !reliable)) look.style += " doubtful";
      return lit.includes(name) ? { ...look, style: `${look.style} asked`, rank: Infinity } : look;
    });
    this.#picture.show(network, this.surveyed.routers, looks, (at) => {
      this.#pick("nodes", network.nodes[at].name);
      const current = this.#tables.querySelector("[aria-current]");
      current?.closest(".scroll").scrollTo(0, current.offsetTop - 60);
    });
  }

  #caption() {
    const { list, name } = this.picked ?? {};
    const target = `The target is ${short(this.job.question.at_most)}.`;
    if (!list)
      return muted(`${target} Click a link or a name for its intervals. Grey has no figure.`);
    const each = this.rows[list].find((one) => one.name === name);
    const title = html("strong", {}, this.#titleOf(list, name).join(", "));
    return html("p", { class: "caption" }, title, ": ", each ? account(list, each) : "no figures");
  }

  /** Without a chosen order the rows come as the report has them: worst first. */
  #table(list, graded) {
    const rows = this.rows[list];
    if (!rows.length) return null;
    const name = (each) => {
      const [text, ends] = this.#titleOf(list, each.name);
      const button = quietButton(text, `${list}:${each.name}`, () => this.#pick(list, each.name));
      const swatch = graded && html("span", { class: `swatch risk-${graded.grade(each)}` });
      return html("div", { class: "named" }, swatch, button, ends && muted(ends));
    };
    const columns = [
      { heading: list === "nodes" ? "Node" : "Flow", key: (each) => each.name, cell: name },
      list === "nodes" && {
        heading: "Load",
        key: ({ load }) => load,
        cell: ({ load }) => percent(load),
      },
      ...Object.entries(FIGURES[list]).map(
        ([field, heading]) =>
          rows.some((each) => each[field]) && {
            heading,
            key: (each) => log10Of(each[field]),
            cell: (each) => each[field] && answer(each[field], 3),
          },
      ),
    ].filter(Boolean);
    const body = sorted(rows, columns, this.order[list])
      .slice(0, MOST_ROWS)
      .map((each) => {
        const [tone, text] = remarkOn(list, each, this.job.question.at_most) ?? [];
        const badge = text && html("span", { class: `badge ${tone}` }, text);
        const isPicked = this.picked?.list === list && this.picked.name === each.name;
        return tableRow([...columns.map(({ cell }) => cell(each)), badge], isPicked);
      });
    const cut = `The first ${MOST_ROWS} of ${count(rows.length)} rows; all are in the CSV.`;
    const headings = columns.map(({ heading }, at) => this.#heading(list, heading, at > 0));
    return [table([...headings, ""], body, "ruled figures"), rows.length > MOST_ROWS && muted(cut)];
  }

  #heading(list, heading, startsHigh) {
    const order = this.order[list]?.heading === heading ? this.order[list] : null;
    const sort = () => {
      this.order[list] = { heading, isFalling: order ? !order.isFalling : startsHigh };
      this.#draw();
    };
    const way = order && (order.isFalling ? "descending" : "ascending");
    return html(
      "th",
      { scope: "col", "aria-sort": way },
      quietButton(heading, `${list}/${heading}`, sort),
    );
  }
}

/** Rows that lack the figure come last, either way. */
function sorted(rows, columns, order) {
  const key = columns.find(({ heading }) => heading === order?.heading)?.key;
  if (!key) return rows;
  const rising = (a, b) =>
    typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : (a > b) - (a < b);
  return rows.toSorted(
    (a, b) =>
      (key(a) == null) - (key(b) == null) || (order.isFalling ? -1 : 1) * rising(key(a), key(b)),
  );
}
