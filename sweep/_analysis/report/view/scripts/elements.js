// Makes elements and formats numbers. Text enters the page only as text nodes, never as markup.

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function fill(id, ...children) {
  document.getElementById(id).replaceChildren(...children);
}

/** Returns a labelled menu. Each option is a value with its text. */
function menu(label, options, current, onChoice) {
  const select = element("select", { ariaLabel: label });
  for (const [value, text] of options) select.add(new Option(text, "", false, value === current));
  select.onchange = () => onChoice(options[select.selectedIndex][0]);
  return element("label", {}, element("span", {}, label), select);
}

function formatNumber(value) {
  if (!Number.isFinite(value)) return "no value";
  return String(Number.isSafeInteger(value) ? value : Number(value.toPrecision(4)));
}

function counted(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}
