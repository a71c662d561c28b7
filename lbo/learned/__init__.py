"""The learned solver, the learned penalty, their shipped weights, and the parts of a network."""

from lbo import registry
from lbo.learned.architecture import Architecture, RunSettings, State
from lbo.learned.inspection import schedule
from lbo.learned.networks.dual_ascent import DualAscentConfig, DualAscentNetwork
from lbo.learned.networks.eigenvalue_limits import EigenvalueLimitsConfig, EigenvalueLimitsNetwork
from lbo.learned.networks.ladmm.blocks import EntrywiseBlock, SpectralBlock
from lbo.learned.networks.ladmm.mixing import AndersonMixing
from lbo.learned.networks.ladmm.network import UnrolledConfig, UnrolledNetwork
from lbo.learned.networks.ladmm.newton_block import NewtonEta
from lbo.learned.networks.ladmm.parts import Controls, Eta, Mixing, Plan, Schedule, Xi
from lbo.learned.networks.ladmm.prox_blocks import NeuralEta, NeuralXi
from lbo.learned.networks.ladmm.residual_blocks import ResidualEta, ResidualXi
from lbo.learned.networks.ladmm.schedules import Controller
from lbo.learned.networks.ladmm.stage import LADMMNetwork
from lbo.learned.networks.ladmm.table import FeedbackTable, Table
from lbo.learned.networks.ladmm.tian import TianConfig, TianNetwork
from lbo.learned.networks.quasi_newton import QuasiNewtonConfig, QuasiNewtonNetwork
from lbo.learned.penalty import Prediction, learned_penalty, ordered_penalty
from lbo.learned.solver import LBO, UntrainedLBO
from lbo.learned.storage import load
from lbo.learned.tian import Tian

# The names of earlier releases, in programs and in stored files.
MetricConfig, MetricNetwork = DualAscentConfig, DualAscentNetwork
SecantConfig, SecantNetwork = QuasiNewtonConfig, QuasiNewtonNetwork
SpectralConfig, SpectralNetwork = EigenvalueLimitsConfig, EigenvalueLimitsNetwork
registry.architectures.add("metric", DualAscentNetwork)
registry.architectures.add("secant", QuasiNewtonNetwork)
registry.architectures.add("spectral", EigenvalueLimitsNetwork)

__all__ = [
    "LBO",
    "AndersonMixing",
    "Architecture",
    "Controller",
    "Controls",
    "DualAscentConfig",
    "DualAscentNetwork",
    "EigenvalueLimitsConfig",
    "EigenvalueLimitsNetwork",
    "EntrywiseBlock",
    "Eta",
    "FeedbackTable",
    "LADMMNetwork",
    "MetricConfig",
    "MetricNetwork",
    "Mixing",
    "NeuralEta",
    "NeuralXi",
    "NewtonEta",
    "Plan",
    "Prediction",
    "QuasiNewtonConfig",
    "QuasiNewtonNetwork",
    "ResidualEta",
    "ResidualXi",
    "RunSettings",
    "Schedule",
    "SecantConfig",
    "SecantNetwork",
    "SpectralBlock",
    "SpectralConfig",
    "SpectralNetwork",
    "State",
    "Table",
    "Tian",
    "TianConfig",
    "TianNetwork",
    "UnrolledConfig",
    "UnrolledNetwork",
    "UntrainedLBO",
    "Xi",
    "learned_penalty",
    "load",
    "ordered_penalty",
    "schedule",
]
