"""scikit-learn estimators: from a table of samples to a certified matrix."""

from lbo.estimators.base import MatrixEstimator
from lbo.estimators.comparison import NetworkComparison, compare_networks
from lbo.estimators.correlation import nearest_correlation
from lbo.estimators.graphical_lasso import GraphicalLasso, GraphicalLassoCV
from lbo.estimators.inference import EdgeInference, Stability, bootstrap
from lbo.estimators.joint import JointGraphicalLasso
from lbo.estimators.kronecker import KroneckerGraphicalLasso
from lbo.estimators.latent import LatentGraphicalLasso
from lbo.estimators.low_rank import LowRankSparseCovariance
from lbo.estimators.selection.advice import EmptyNetworkWarning
from lbo.estimators.sparse_covariance import SparseCovariance, SparseCovarianceCV
from lbo.estimators.toeplitz import ToeplitzPrecision
from lbo.inputs.covariances import input_covariance

__all__ = [
    "EdgeInference",
    "EmptyNetworkWarning",
    "GraphicalLasso",
    "GraphicalLassoCV",
    "JointGraphicalLasso",
    "KroneckerGraphicalLasso",
    "LatentGraphicalLasso",
    "LowRankSparseCovariance",
    "MatrixEstimator",
    "NetworkComparison",
    "SparseCovariance",
    "SparseCovarianceCV",
    "Stability",
    "ToeplitzPrecision",
    "bootstrap",
    "compare_networks",
    "input_covariance",
    "nearest_correlation",
]
