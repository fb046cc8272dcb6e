"""Any label stays text in Markdown and HTML, and compiles in LaTeX."""

import html
import random
import re
import shutil
import subprocess

import numpy as np
import pytest
import xarray as xr
from markdown_it import MarkdownIt

import sweep
from sweep._analysis.text.latex import latex_text
from sweep._analysis.text.markup import as_html, as_latex, as_markdown
from sweep._analysis.text.tables import TextTable

LABELS = {
    "Sinkhorn-ε": r"Sinkhorn-$\varepsilon$",
    "$a&b$": r"$a\&b$",
    "$ε^2≤Δ$": r"$\varepsilon ^{2}\leq \Delta $",
    r"$\frac{a}{b}_i$ 5%": r"$\frac{a}{b}_{i}$ 5\%",
    r"$\left(\sqrt[3]{x}\right)$": r"$\left(\sqrt[{3}]{x}\right)$",
    r"$\mathbb{R}\lesssim\text{a_b}$": r"$\mathbb{R}\lesssim\text{a\_b}$",
    r"$\input{x}$": r"\$\textbackslash{}input\{x\}\$",
    r"$\mathregular{x}$": r"\$\textbackslash{}mathregular\{x\}\$",
    "Erdős–Rényi µ₁ ß": r"Erd\H{o}s--R\'{e}nyi {$\mu$}\textsubscript{1} \ss{}",
    r"$x\lhd y$": r"\$x\textbackslash{}lhd y\$",
    "$5°^2$": r"$5{{}^{\circ}}^{2}$",
    "中": r"{\ifdefined\Umathchar\char20013 \else[U+4E2D]\fi}",
    "$<img src=x onerror=a(1)>$": "$<img src=x onerror=a(1)>$",
    "$![a](b)$": "$![a](b)$",
    "<b>&lt;|~~a~~": r"\textless{}b\textgreater{}\&lt;\textbar{}"
    r"\textasciitilde{}\textasciitilde{}a\textasciitilde{}\textasciitilde{}",
}
PIECES = [*"$$^_{}'&%#~<>[]()|*`!\"\\ a1éąε中²\t", "<i>", "&lt;", r"\frac", r"\left(", r"\right)"]
PIECES += [r"\alpha", r"\hat", r"\sqrt", r"\text{", r"\mathbb", r"\rm ", r"\,", r"\sum", "{a}"]

ROW_ENDS = r" \\", r" \tabularnewline"


def awkward_table(count=300):
    draw = random.Random(0)
    texts = ["".join(draw.choices(PIECES, k=draw.randint(1, 6))) for _ in range(count)]
    labels = [*LABELS, *texts, *(f"${text}$" for text in texts)]
    rows = [[label, f"2·{label}^1.50"] for label in labels]
    return TextTable(labels[0], labels[1:3], "tf", rows, labels[: len(LABELS)], variables=labels)


@pytest.mark.parametrize("label", LABELS)
def test_a_label_in_latex(label):
    assert latex_text(label) == LABELS[label]


@pytest.mark.slow
def test_latex_is_ascii_with_its_columns_and_defines_what_it_lacks():
    source = as_latex(table := awkward_table())
    assert source.isascii()
    assert "\\providecommand{\\mathbb}[1]{\\mathbf{#1}}\n" in source
    assert "\\providecommand{\\lesssim}" in source
    rows = [re.sub(r"\\.", "", line) for line in source.splitlines() if line.endswith(ROW_ENDS)]
    assert len(rows) == len(table.rows) + source.count(r"\begin{tabular}")
    for row in rows:
        assert (row.count("&"), row.count("$") % 2, row.count("{")) == (1, 0, row.count("}")), row
        assert not set(row) & set("%#"), row


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs TeX")
@pytest.mark.slow
def test_pdflatex_takes_it_with_no_package(write):
    table = as_latex(awkward_table())
    write("t.tex", f"\\documentclass{{article}}\\begin{{document}}\n{table}\n\\end{{document}}")
    command = "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "t.tex"
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1000:]


@pytest.mark.slow
def test_markdown_and_html_have_only_their_own_tags():
    table = awkward_table()
    markdown = as_markdown(table)
    assert "<" not in markdown
    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)
    own = {"p", "h3", "br", "table", "thead", "tbody", "tr", "th", "td"}
    # Without mathematics, a renderer may find emphasis or code within a formula.
    assert set(re.findall(r"<(\w+)", page)) <= own | {"strong", "em", "code"}
    assert set(re.findall(r"<(\w+)", as_html(table))) <= own
    cells = [html.unescape(cell) for cell in re.findall(r"<tr>\n<td>(.*)</td>", page)]
    for (label, _), cell in zip(table.rows, cells, strict=True):
        assert "$" in label or cell == label.strip()


@pytest.mark.slow
def test_names_and_values_of_parameters_stay_text(run):
    tag = "$<img src=x>ε$"
    grid = {"n": [1, 2, 4], f"a{tag}": [f"b{tag}", "c"]}
    study = {"name": "tags", "description": tag, "grid": grid}
    tree = run(study | {"solvers": {tag: lambda n, **_: {tag: n}, "b": lambda n, **_: {tag: 1}}})
    for result in (make(tree, x="n", y=tag) for make in (sweep.table, sweep.compare, sweep.fit)):
        assert r"a$\lt img src=x>ε$=b$\lt img" in sweep.render(result, "markdown")
        assert "a$&lt;img src=x&gt;ε$=b$&lt;img" in sweep.render(result, "html")
        assert sweep.render(result, "latex").isascii()
    assert "<img src=x" not in sweep.report("out.zarr").read_text()


def wide_results():
    """Results with long labels, Greek names, many columns and many rows."""
    axes = {"kappa": 10.0 ** np.arange(1, 9), "eps": 0.1 ** np.arange(1, 6), "mu1": range(1, 4)}
    grid = xr.Dataset(coords=axes | {"instance": range(2)})
    y = (grid.kappa**1.37 + 40 * grid.kappa) * np.log(1 / grid.eps) * (grid.mu1 + grid.instance)
    runs = xr.Dataset({"y": y, "status": xr.full_like(y, "ok", object)})
    labels = ["gradient_descent_with_backtracking_and_restarts", "GD (Armijo), WARM", "b", "c"]
    tree = xr.DataTree.from_dict(dict.fromkeys(labels, runs))
    some = {"y": "y", "solvers": labels[:2]}
    return [
        sweep.fit(tree, x=["kappa", "eps"], **some),
        sweep.check(tree, claim="kappa * log(1/eps)", **some),
        sweep.predict(tree, at={"kappa": 1e12, "eps": 1e-9}, **some),
        sweep.table(tree, y="y", x="kappa"),
        sweep.compare(tree, y="y", x="kappa"),
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs TeX")
@pytest.mark.slow
def test_latex_fits_a_page_of_an_article(write):
    tables = "\n\n".join(sweep.render(result, "latex") for result in wide_results())
    assert not re.search(r"(?<![\\\w])(kappa|eps|mu1)", tables)
    write("t.tex", f"\\documentclass{{article}}\\begin{{document}}\n{tables}\n\\end{{document}}\n")
    command = "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "t.tex"
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Overfull" not in done.stdout


@pytest.mark.slow
def test_tables_take_labels_and_a_choice_of_columns():
    fits = wide_results()[0]
    labels = {"GD (Armijo), WARM": "ours", "kappa": r"$\chi$", "growth": "rate"}
    source = sweep.render(fits, "latex", labels=labels, columns=["growth", "kappa"])
    assert source.count(r"\begin{tabular}") == 1
    assert r"solver & " in source and r"rate & $\chi$" in source
    assert r"ours, $\mu_{1}$=1" in source and r"{\chi}^{" in source
    assert "ours, mu1=1" in sweep.render(fits, labels=labels)
    for options, message in [
        ({"columns": "grwth"}, "no column 'grwth'; did you mean 'growth'"),
        ({"labels": {"kapa": "k"}}, "no solver, variable or column 'kapa'; did you mean 'kappa'"),
        ({"format": "csv", "columns": "law"}, "not for csv"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            sweep.render(fits, **options)
