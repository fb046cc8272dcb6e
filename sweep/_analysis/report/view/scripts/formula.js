// Reads a claim that is typed into the page, by recursive descent. Nothing typed is run as code.

const FUNCTIONS = new Map(
  ["log", "log2", "log10", "exp", "sqrt", "abs", "floor", "ceil", "min", "max"].map((name) => [
    name,
    Math[name],
  ]),
);
const CONSTANTS = new Map([
  ["pi", Math.PI],
  ["e", Math.E],
]);
const OPERATORS = new Map([
  ["+", (a, b) => a + b],
  ["-", (a, b) => a - b],
  ["*", (a, b) => a * b],
  ["/", (a, b) => a / b],
  ["**", (a, b) => a ** b],
  ["^", (a, b) => a ** b],
]);
const TOKEN = /(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[\p{L}_][\p{L}\p{N}_]*|\*\*|\S/gu;

class FormulaError extends Error {}

/** Returns a function from a solver's row to a formula's value, or throws a FormulaError. */
function compileFormula(text, solver) {
  const tokens = text.match(TOKEN) ?? [];
  const take = (...wanted) => wanted.includes(tokens[0]) && tokens.shift();
  const apply = (sign, a, b) => (row) => OPERATORS.get(sign)(a(row), b(row));

  function unexpected(token) {
    return new FormulaError(
      token ? `the claim has an unexpected ${token}` : "the claim is cut short",
    );
  }

  function chain(operand, ...signs) {
    let value = operand();
    for (let sign; (sign = take(...signs));) value = apply(sign, value, operand());
    return value;
  }

  function sum() {
    return chain(() => chain(power, "*", "/"), "+", "-");
  }

  function power() {
    const sign = take("-", "+");
    if (sign) return apply(sign, () => 0, power());
    const base = atom();
    return take("**", "^") ? apply("**", base, power()) : base;
  }

  function closed(value) {
    if (!take(")")) throw unexpected(tokens[0]);
    return value;
  }

  function atom() {
    if (take("(")) return closed(sum());
    const token = tokens.shift() ?? "";
    if (/^\.?\d/.test(token)) return () => Number(token);
    if (!/^[\p{L}_]/u.test(token)) throw unexpected(token);
    if (take("(")) {
      if (!FUNCTIONS.has(token)) throw new FormulaError(`there is no function ${token}`);
      const operands = [sum()];
      while (["min", "max"].includes(token) && take(",")) operands.push(sum());
      return closed((row) => FUNCTIONS.get(token)(...operands.map((each) => each(row))));
    }
    const reader = numberReader(solver, token);
    if (!reader && !CONSTANTS.has(token)) throw new FormulaError(`there is no ${token}`);
    return reader ?? (() => CONSTANTS.get(token));
  }

  const formula = sum();
  if (tokens.length) throw unexpected(tokens[0]);
  return formula;
}
