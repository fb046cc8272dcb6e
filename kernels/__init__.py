"""Solvers for optimal transport, barycenters and smooth problems: arrays in, frozen results out.

They are the methods of Stonyakin et al., "Gradient Methods for Problems with Inexact Model of the
Objective" (2019), the baselines that it cites, and our own for large problems.
"""

from kernels._gradient.clustering import ClusteringResult, electoral_clustering
from kernels._gradient.domains import Ball, Box, Domain, Orthant, Simplex
from kernels._gradient.examples import paper_example, poisson_model, quadratic_model
from kernels._gradient.method import GradientResult, GradientTrace, gradient_method
from kernels._gradient.model import Model, precision_from_residual
from kernels._gradient.potential import electoral_model
from kernels._gradient.smooth import inexact_model, smooth_model
from kernels._transport.api.barycenter import ibp, prox_ibp, solve_barycenter
from kernels._transport.api.entropic import (
    EntropicBarycenterResult,
    EntropicResult,
    entropic_barycenter,
    entropic_transport,
)
from kernels._transport.api.exact import (
    ExactBarycenterResult,
    ExactTransportResult,
    exact_barycenter,
    exact_transport,
)
from kernels._transport.api.results import BarycenterResult, ScalingTrace, TransportResult
from kernels._transport.api.transport import (
    accelerated_sinkhorn,
    apdagd,
    greenkhorn,
    prox_sinkhorn,
    sinkhorn,
    solve_transport,
)
from kernels._transport.geometry.point_cloud import Grid, PointCloud

__version__ = "0.2.0"

__all__ = [
    "Ball",
    "BarycenterResult",
    "Box",
    "ClusteringResult",
    "Domain",
    "EntropicBarycenterResult",
    "EntropicResult",
    "ExactBarycenterResult",
    "ExactTransportResult",
    "GradientResult",
    "GradientTrace",
    "Grid",
    "Model",
    "Orthant",
    "PointCloud",
    "ScalingTrace",
    "Simplex",
    "TransportResult",
    "accelerated_sinkhorn",
    "apdagd",
    "electoral_clustering",
    "electoral_model",
    "entropic_barycenter",
    "entropic_transport",
    "exact_barycenter",
    "exact_transport",
    "gradient_method",
    "greenkhorn",
    "ibp",
    "inexact_model",
    "paper_example",
    "poisson_model",
    "precision_from_residual",
    "prox_ibp",
    "prox_sinkhorn",
    "quadratic_model",
    "sinkhorn",
    "smooth_model",
    "solve_barycenter",
    "solve_transport",
]
