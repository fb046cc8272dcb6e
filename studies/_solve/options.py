"""Declares the arguments and options of `sweep solve`, for typer.

`sweep` imports this module for every command, so it imports nothing heavy itself. The work is in
`answer`, which is imported only when the command runs, so that --help stays quick.
"""

from typing import Annotated

from typer import Argument, Option


def command(
    files: Annotated[
        list[str] | None, Argument(help="Images, CSV, NumPy, MATLAB, Parquet, IDX; globs; folders.")
    ] = None,
    cost: Annotated[
        str | None,
        Option(
            metavar="PATH", help="A cost matrix. The files are then its masses, by default equal."
        ),
    ] = None,
    eps: Annotated[float | None, Option(help="Absolute accuracy of the cost.")] = None,
    rtol: Annotated[
        float | None, Option(help="Accuracy relative to the optimum [default: 0.001, without eps].")
    ] = None,
    n: Annotated[int | None, Option("--n", "-n", help="Resize images to n pixels.")] = None,
    metric: Annotated[
        str | None,
        Option(help="euclidean (transport's default), squared (a barycenter's) or cityblock."),
    ] = None,
    plan: Annotated[
        str | None, Option(metavar="PATH", help="Save the dense plan as .npy or .csv.")
    ] = None,
    out: Annotated[
        str | None,
        Option("--out", "-o", metavar="PATH", help="Save the barycenter as .npy, .csv or .png."),
    ] = None,
    weights: Annotated[str | None, Option(help="A barycenter's, such as 0.3,0.7.")] = None,
    item: Annotated[list[int] | None, Option(help="For each file, which image of a stack.")] = None,
    invert: Annotated[bool, Option("--invert", help="Dark pixels are the mass.")] = False,
    layout: Annotated[str, Option(help="Of a table: auto, grid, points or weighted.")] = "auto",
    decimal: Annotated[str, Option(help="Of a table: auto, point or comma.")] = "auto",
    has_header: Annotated[
        bool | None, Option("--header/--no-header", help="Whether a table's first row is one.")
    ] = None,
    has_index: Annotated[
        bool | None, Option("--index/--no-index", help="Whether its first column names the rows.")
    ] = None,
    coordinate_columns: Annotated[
        list[str] | None, Option(metavar="X,Y", help="By heading, or by place from 1.")
    ] = None,
    weight_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="That of the masses.")
    ] = None,
    label_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="That which names the rows.")
    ] = None,
    variable: Annotated[
        list[str] | None,
        Option(help="For each file, and then the cost: which array of a .mat or .npz."),
    ] = None,
    timeout: Annotated[float | None, Option(help="Limit on seconds.")] = None,
    sparse_plan: Annotated[
        str | None, Option(metavar="PATH", help="Save the plan's entries as .npz (SciPy) or .csv.")
    ] = None,
    picture: Annotated[
        str | None, Option(metavar="PATH", help="Draw the displacement as .png, .pdf or .svg.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="Of text that is not Unicode, such as cp1251.")
    ] = None,
    volume: Annotated[
        bool, Option("--volume", help="Read each 3-D array or TIFF stack as one volume.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Solve one problem: transport between two files, or a barycenter.

    Each measure is scaled to mass 1. More than two, --out or --weights ask for a barycenter.
    An option that names columns is given once for all files, or once for each.
    """
    options = dict(locals())

    from studies._solve.answer import answer

    answer(options)
