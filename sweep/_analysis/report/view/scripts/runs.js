// Unpacks what contents.py has written, and reads single values from a solver's columns.
// Users' names are always keys of a Map, since a plain object has keys of its own.

/** Returns the text that embedding.py has packed into the element with this id. */
async function unpack(id) {
  const binary = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

/** Returns the view's contents, with the names of all that can be x and y. */
async function loadRuns() {
  const data = JSON.parse(await unpack("runs"));
  const asNumbers = ([name, values]) => [name, Float64Array.from(values, Number)];
  for (const solver of data.solvers) {
    for (const key of ["parameters", "variables", "texts"]) solver[key] = new Map(solver[key]);
    for (const key of ["outputs", "claims"]) solver[key] = new Map(solver[key].map(asNumbers));
    for (const column of solver.parameters.values()) column.numbers = column.levels.map(toNumber);
  }
  data.variables = distinct(data.solvers.flatMap((solver) => [...solver.variables.keys()]));
  data.outputs = distinct(data.solvers.flatMap((solver) => [...solver.outputs.keys()]));
  return data;
}

function distinct(values) {
  return [...new Set(values)];
}

function toNumber(text) {
  return /^-?\d+(\.\d*)?(e[+-]?\d+)?$/.test(text) ? Number(text) : NaN;
}

/** Orders numbers by size, before any text. */
function compareLevels(a, b) {
  const [first, second] = [toNumber(a), toNumber(b)];
  if (isNaN(first) && isNaN(second)) return a.localeCompare(b, "en", { numeric: true });
  return isNaN(first) - isNaN(second) || first - second;
}

/** Returns the values that a parameter has in any solver, in order. */
function levelsOf(data, name) {
  const levels = data.solvers.flatMap((solver) => solver.parameters.get(name)?.levels ?? []);
  return distinct(levels).sort(compareLevels);
}

function textAt(column, row) {
  return column.levels[column.codes[row]];
}

function parameterAt(solver, name, row) {
  return textAt(solver.parameters.get(name), row);
}

/** Returns a function from a row to a parameter's or an output's number, if the solver has it. */
function numberReader(solver, name) {
  const output = solver.outputs.get(name);
  const parameter = solver.parameters.get(name);
  if (output) return (row) => output[row];
  return parameter && ((row) => parameter.numbers[parameter.codes[row]]);
}

/** Returns a Map from each key to the items that have it. */
function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
