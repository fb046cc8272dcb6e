// Shows the runs behind a point, one at a time, each with the command that replays it.

const MAX_LISTED = 200; // runs in the menu; those that did not finish come first

function showDetails(data, point) {
  if (!point) return fill("details");
  const samples = point.samples.toSorted((a, b) => b.isUnfinished - a.isUnfinished);
  const shown = element("div");
  const show = ({ row, partner }) => {
    shown.replaceChildren(...describeRun(data, point.solver, row));
    if (point.base) shown.append(...describeRun(data, point.base, partner));
  };
  const options = samples.slice(0, MAX_LISTED).map((each) => [each, describeSample(point, each)]);
  const label = samples.length > MAX_LISTED ? `run (the first ${MAX_LISTED})` : "run";
  const choice = element("div", { className: "controls" }, menu(label, options, samples[0], show));
  show(samples[0]);
  const heading = element("h3", {}, `${point.id}: ${describePoint(point)}`);
  fill("details", heading, ...(samples.length > 1 ? [choice] : []), shown);
}

function describeSample({ solver, base }, { row, partner, value }) {
  const replicates = solver.replicates.map((name) => `${name}=${parameterAt(solver, name, row)}`);
  const statuses = [textAt(solver.status, row), ...(base ? [textAt(base.status, partner)] : [])];
  return [...replicates, statuses.join(" against "), formatNumber(value)].join(", ");
}

/** Returns the elements that show a row's parameters, status, outputs and replay command. */
function describeRun(data, solver, row) {
  const list = (pairs) =>
    element(
      "dl",
      {},
      ...pairs.map(([name, text]) =>
        element("div", {}, element("dt", {}, name), element("dd", {}, text)),
      ),
    );
  const texts = (columns) => Array.from(columns, ([name, column]) => [name, textAt(column, row)]);
  const numbers = [...solver.outputs].filter(([, values]) => !isNaN(values[row]));
  const status = textAt(solver.status, row);
  const parts = [
    element("h4", { className: status === "ok" ? "" : "warning" }, `${solver.label}: ${status}`),
    list([...texts(solver.parameters), ...texts(solver.texts).filter(([, text]) => text)]),
  ];
  if (data.isPooled) {
    const runs = counted(solver.runs[row], "run");
    const note = `That is one of ${runs}, and these are the medians of them all.`;
    parts.push(element("p", { className: "minor" }, note));
  }
  parts.push(
    list(
      numbers.map(([name, values]) => [
        name,
        isFinite(values[row]) ? formatNumber(values[row]) : String(values[row]),
      ]),
    ),
  );
  if (solver.replay) {
    const [start, end] = solver.replay.ends;
    const conditions = solver.replay.conditions.map(
      ([name, levels]) => levels[solver.parameters.get(name).codes[row]],
    );
    parts.push(element("pre", { className: "command" }, start + conditions.join("") + end));
  }
  return parts;
}
