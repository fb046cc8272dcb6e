"""Runs Extra-P's default modeller. It is a script for Extra-P's own environment.

It reads a JSON list of series from its input, each with `points` and the `values` measured at each
point. For each series it prints the greatest power of each variable, and that of its logarithm.
"""

import json
import sys
from typing import Any

from extrap.entities.callpath import Callpath
from extrap.entities.coordinate import Coordinate
from extrap.entities.experiment import Experiment
from extrap.entities.measurement import Measurement
from extrap.entities.metric import Metric
from extrap.entities.parameter import Parameter
from extrap.fileio.io_helper import create_call_tree
from extrap.modelers.model_generator import ModelGenerator


def growth(points: list[list[float]], values: list[list[float]]) -> list[tuple[float, float]]:
    """Return each variable's leading power and power of the logarithm in Extra-P's model."""
    experiment, path, metric = Experiment(), Callpath("main"), Metric("count")
    for index in range(len(points[0])):
        experiment.add_parameter(Parameter(f"x{index}"))
    experiment.add_callpath(path)
    experiment.add_metric(metric)
    for point, measured in zip(points, values, strict=True):
        experiment.add_coordinate(coordinate := Coordinate(*point))
        experiment.add_measurement(Measurement(coordinate, path, metric, measured))
    experiment.call_tree = create_call_tree([path])
    generator = ModelGenerator(experiment)
    generator.model_all()
    leading = [(0.0, 0.0)] * len(points[0])
    for term in generator.models[path, metric].hypothesis.function.compound_terms:
        factors: Any = getattr(term, "parameter_term_pairs", [(0, term)])
        for index, factor in factors:
            powers = {each.term_type: float(each.exponent) for each in factor.simple_terms}
            own = powers.get("polynomial", 0.0), powers.get("logarithm", 0.0)
            leading[index] = max(leading[index], own)
    return leading


if __name__ == "__main__":
    print(json.dumps([growth(**series) for series in json.load(sys.stdin)]))
