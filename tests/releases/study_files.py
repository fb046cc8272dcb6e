"""Joins a release's tests: the study and cluster files that it shipped are still accepted."""

from pathlib import Path

import pytest

import sweep

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "study", sorted(ROOT.glob("released-studies/*.yaml")), ids=lambda p: p.stem
)
def test_a_released_study_is_planned(study):
    assert sweep.dry_run(study, cluster_file=ROOT / "cluster.yaml").left > 0
