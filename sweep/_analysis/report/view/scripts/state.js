// The reader's choices, and their spelling after the # of a link.
//
// `slice` maps an axis to one of its values, or to null for all of them. `baseline` and `claim`
// are null unless y is divided by one. `point` is the id of the point whose runs are shown.

const DEFAULT_LINES = 12; // a slice that nobody has chosen is narrowed to about this many

/** Returns the state that a link spells. What it lacks, or these runs lack, takes its default. */
function readState(data, hash) {
  const given = new URLSearchParams(hash.slice(1));
  const choose = (key, options) =>
    [given.get(key), data[key]].find((each) => options.includes(each));
  const state = {
    x: choose("x", [...data.variables, ...data.outputs]) ?? data.variables[0],
    y: choose("y", data.outputs) ?? data.outputs[0],
    baseline:
      choose(
        "baseline",
        data.solvers.map((solver) => solver.label),
      ) ?? null,
    hidden: new Set(given.getAll("hide")),
    linear: new Set(given.getAll("linear")),
    point: given.get("point"),
    slice: new Map(given.getAll("all").map((name) => [name, null])),
  };
  state.claim = state.baseline === null ? given.get("claim") : null;
  for (const name of data.variables) {
    const value = given.get(`at.${name}`);
    if (value !== null && levelsOf(data, name).includes(value)) state.slice.set(name, value);
  }
  completeSlice(data, state);
  return state;
}

function writeState(state) {
  const link = new URLSearchParams({ x: state.x, y: state.y });
  for (const [name, value] of state.slice) {
    if (value === null) link.append("all", name);
    else link.append(`at.${name}`, value);
  }
  for (const label of state.hidden) link.append("hide", label);
  for (const axis of state.linear) link.append("linear", axis);
  for (const key of ["baseline", "claim", "point"]) if (state[key]) link.append(key, state[key]);
  return `#${link}`;
}

/** Makes the slice name exactly the axes that x leaves, and chooses a value for each new one. */
function completeSlice(data, state) {
  const axes = distinct(data.solvers.flatMap((solver) => axesApart(solver, state.x)));
  const replicates = data.solvers.flatMap((solver) =>
    solver.replicates.filter((name) => solver.variables.has(name) && name !== state.x),
  );
  const chosen = state.slice;
  state.slice = new Map([...axes, ...replicates].map((name) => [name, chosen.get(name) ?? null]));
  for (const name of axes.filter((each) => !chosen.has(each))) {
    if (countLines(data, state) > DEFAULT_LINES)
      state.slice.set(name, bestLevel(data, state, name));
  }
}

function countLines(data, state) {
  let count = 0;
  for (const solver of data.solvers) {
    const columns = axesApart(solver, state.x).map((name) => solver.parameters.get(name));
    const keyOf = (row) => columns.map((column) => column.codes[row]).join();
    count += new Set(rowsInSlice(data, solver, state.slice).map(keyOf)).size;
  }
  return count;
}

/** Returns the value of an axis that most solvers have in the slice, and then most rows. */
function bestLevel(data, state, name) {
  const scores = new Map();
  for (const solver of data.solvers.filter((each) => each.parameters.has(name))) {
    const rows = rowsInSlice(data, solver, state.slice);
    for (const [level, own] of grouped(rows, (row) => parameterAt(solver, name, row))) {
      scores.set(
        level,
        (scores.get(level) ?? 0) + 1 + own.length / rows.length / data.solvers.length,
      );
    }
  }
  return [...scores].sort((a, b) => b[1] - a[1])[0]?.[0] ?? null;
}
