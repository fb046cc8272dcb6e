"""The solvers of Stonyakin et al., "Gradient Methods for Problems with Inexact Model of the
Objective": arrays in, frozen results out."""

from kernels._barycenter import BarycenterResult, ibp, prox_ibp, solve_barycenter
from kernels._baselines import accelerated_sinkhorn, apdagd, greenkhorn
from kernels._certificate.result import ScalingTrace
from kernels._costs.geometry import Grid, PointCloud
from kernels._entropic import (
    EntropicBarycenterResult,
    EntropicResult,
    entropic_barycenter,
    entropic_transport,
)
from kernels._exact import (
    ExactBarycenterResult,
    ExactTransportResult,
    exact_barycenter,
    exact_transport,
)
from kernels._gradient.clustering import ClusteringResult, electoral_clustering
from kernels._gradient.domains import Ball, Box, Domain, Orthant, Simplex
from kernels._gradient.examples import paper_example, poisson_model, quadratic_model
from kernels._gradient.method import GradientResult, GradientTrace, gradient_method
from kernels._gradient.model import Model, precision_from_residual
from kernels._gradient.potential import electoral_model
from kernels._gradient.smooth import inexact_model, smooth_model
from kernels._transport import TransportResult, prox_sinkhorn, sinkhorn, solve_transport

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
