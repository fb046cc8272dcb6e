// Turns the rows in a slice into lines of points.
//
// A *sample* is a row of a solver with its value, and with its `partner` row if there is a
// baseline. A point sums up the samples at one x. Its `kind` is "finished" only if all its runs
// finished. The rules are those of statistics/quantiles.py and statistics/pairs.py.

const MAX_PAIRS = 500000; // more would stall the page

class LeftOut extends Error {}

/** Returns the lines of the solvers that are shown, and why any of those has none. */
function makeLines(data, state) {
  const lines = [];
  const reasons = [];
  for (const solver of data.solvers) {
    if (state.hidden.has(solver.label) || solver.label === state.baseline) continue;
    try {
      for (const line of solverLines(data, state, solver)) lines.push(line);
    } catch (error) {
      if (!(error instanceof LeftOut || error instanceof FormulaError)) throw error;
      reasons.push(`${solver.label} is left out: ${error.message}.`);
    }
  }
  return { lines, reasons };
}

/** Returns the axes that tell a solver's lines apart, given x. */
function axesApart(solver, x) {
  return solver.variables.get(x) ?? solver.axes;
}

/** Returns the rows in the slice. A setting that a solver does not vary rules none out. */
function rowsInSlice(data, solver, slice) {
  let rows = solver.runs.map((_, row) => row);
  for (const [name, value] of slice) {
    const column = solver.parameters.get(name);
    if (value === null || !column) continue;
    if (!solver.variables.has(name) && !data.task.includes(name)) continue;
    const code = column.levels.indexOf(value);
    rows = rows.filter((row) => column.codes[row] === code);
  }
  return rows;
}

function solverLines(data, state, solver) {
  const { x, y } = state;
  if (!solver.outputs.has(y)) throw new LeftOut(`it has no ${y}`);
  if (!solver.parameters.has(x) && !solver.outputs.has(x)) throw new LeftOut(`it has no ${x}`);
  const rows = rowsInSlice(data, solver, state.slice);
  if (!rows.length) throw new LeftOut("it has no run in this slice");
  const base = data.solvers.find((each) => each.label === state.baseline);
  const matched = base ? matchedParameters(data, solver, base) : [];
  const samples = base
    ? ratioSamples(data, state, solver, base, rows, matched)
    : valueSamples(data, state, solver, rows);

  const isOpen = (name) => state.slice.get(name) === null;
  const isFixedElsewhere = (name) =>
    solver.parameters.has(name) && !solver.variables.has(name) && !data.task.includes(name);
  const ours = [
    ...axesApart(solver, x).filter(isOpen),
    ...[...state.slice.keys()].filter(isFixedElsewhere),
  ];
  const isUnmatched = (name) => !matched.includes(name) && (name === x || isOpen(name));
  const theirs = base ? base.axes.filter(isUnmatched) : [];
  const nameOf = ({ row, partner }) =>
    [
      solver.label,
      ...ours.map((name) => `${name}=${parameterAt(solver, name, row)}`),
      ...theirs.map((name) => `baseline's ${name}=${parameterAt(base, name, partner)}`),
    ].join(", ");
  const xOf = ({ row }) =>
    solver.outputs.has(x) ? String(solver.outputs.get(x)[row]) : parameterAt(solver, x, row);

  return Array.from(grouped(samples, nameOf), ([name, own]) => {
    const points = Array.from(grouped(own, xOf), ([level, samples]) => {
      const summary = base ? meanRatio(samples) : medianValue(samples);
      const id = `${name} at ${x}=${level}`;
      return { id, level, solver, base, samples, ...summary };
    });
    return { name, solver, points };
  });
}

/** Returns a row's value, with NaN if the run failed and Infinity if it diverged. */
function valueAt(data, solver, y, row) {
  const status = textAt(solver.status, row);
  if (!data.isPooled && data.failed.includes(status)) return NaN;
  return !data.isPooled && status === "diverged" ? Infinity : solver.outputs.get(y)[row];
}

/** Returns the samples of y, or of y over the claim. A stopped run without a value ranks first. */
function valueSamples(data, state, solver, rows) {
  let divisor = () => 1;
  if (state.claim) {
    const evaluated = solver.claims.get(state.claim);
    divisor = evaluated ? (row) => evaluated[row] : compileFormula(state.claim, solver);
  }
  return rows.map((row) => {
    const isUnfinished = solver.unfinished[row] > 0;
    const value = divisor(row) > 0 ? valueAt(data, solver, state.y, row) / divisor(row) : NaN;
    const isStopped = isUnfinished && !data.failed.includes(textAt(solver.status, row));
    return { row, isUnfinished, value: isNaN(value) && isStopped ? -Infinity : value };
  });
}

function quantile(sorted, share) {
  const rank = share * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(rank)], sorted[Math.ceil(rank)]];
  return below === above ? below : (1 - (rank % 1)) * below + (rank % 1) * above;
}

/** Returns the median, which is a bound if it depends on how the unfinished runs would end. */
function medianValue(samples) {
  const used = samples.filter((each) => !isNaN(each.value));
  const lower = Float64Array.from(used, (each) => each.value).sort();
  const upper = Float64Array.from(used, (each) => (each.isUnfinished ? Infinity : each.value));
  const value = quantile(lower, 0.5);
  if (!Number.isFinite(value)) return { value: NaN, kind: "none" };
  if (value !== quantile(upper.sort(), 0.5)) return { value, kind: "atLeast" };
  if (samples.some((each) => each.isUnfinished)) return { value, kind: "partly" };
  return { value, kind: "finished", quartiles: [quantile(lower, 0.25), quantile(lower, 0.75)] };
}

/** Returns the parameters in which a row and its partner agree: the task's, and shared axes. */
function matchedParameters(data, solver, base) {
  const sides = [solver, base];
  return [...solver.parameters.keys()].filter((name) => {
    if (!base.parameters.has(name) || !sides.some((side) => side.variables.has(name))) return false;
    if (data.task.includes(name) || sides.some((side) => side.replicates.includes(name)))
      return true;
    const theirs = new Set(base.parameters.get(name).levels);
    const overlaps = solver.parameters.get(name).levels.some((level) => theirs.has(level));
    return overlaps && sides.every((side) => side.axes.includes(name));
  });
}

/** Returns a sample for each pair of a row with one of the baseline's. */
function ratioSamples(data, state, solver, base, rows, matched) {
  if (!base.outputs.has(state.y)) throw new LeftOut(`the baseline has no ${state.y}`);
  const keyOf = (side, row) => JSON.stringify(matched.map((name) => parameterAt(side, name, row)));
  const partners = grouped(rowsInSlice(data, base, state.slice), (row) => keyOf(base, row));
  const samples = [];
  for (const row of rows) {
    for (const partner of partners.get(keyOf(solver, row)) ?? []) {
      const values = [valueAt(data, solver, state.y, row), valueAt(data, base, state.y, partner)];
      const mayBeMore = solver.unfinished[row] > 0;
      const mayBeLess = base.unfinished[partner] > 0;
      const isUsable = values.every((v) => v > 0 && v < Infinity) && !(mayBeMore && mayBeLess);
      const value = isUsable ? values[0] / values[1] : NaN;
      samples.push({
        row,
        partner,
        value,
        mayBeMore,
        mayBeLess,
        isUnfinished: mayBeMore || mayBeLess,
      });
    }
    if (samples.length > MAX_PAIRS) throw new LeftOut("it has too many pairs, so narrow the slice");
  }
  if (!samples.length) throw new LeftOut("no run in this slice has a partner in the baseline");
  return samples;
}

/** Returns the geometric mean of the ratios, with the side on which it is only a bound. */
function meanRatio(samples) {
  const used = samples.filter((each) => !isNaN(each.value));
  if (!used.length) return { value: NaN, kind: "none" };
  const value = Math.exp(used.reduce((sum, each) => sum + Math.log(each.value), 0) / used.length);
  const mayBeMore = used.some((each) => each.mayBeMore);
  const mayBeLess = used.some((each) => each.mayBeLess);
  if (mayBeMore && mayBeLess) return { value, kind: "unknown" };
  if (mayBeMore || mayBeLess) return { value, kind: mayBeMore ? "atLeast" : "atMost" };
  return { value, kind: samples.some((each) => each.isUnfinished) ? "partly" : "finished" };
}
