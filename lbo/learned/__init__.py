"""The learned solver, the learned penalty, their shipped weights, and the parts of a network."""

from lbo.learned.architecture import Architecture, RunSettings, State
from lbo.learned.estimation import Prediction
from lbo.learned.inspection import schedule
from lbo.learned.metric import MetricConfig, MetricNetwork
from lbo.learned.penalty import learned_penalty, ordered_penalty
from lbo.learned.secant import SecantConfig, SecantNetwork
from lbo.learned.solver import LBO, UntrainedLBO
from lbo.learned.spectral import SpectralConfig, SpectralNetwork
from lbo.learned.storage import load
from lbo.learned.unrolled.blocks import EntrywiseBlock, SpectralBlock
from lbo.learned.unrolled.mixing import AndersonMixing
from lbo.learned.unrolled.network import UnrolledConfig, UnrolledNetwork
from lbo.learned.unrolled.parts import Controls, Eta, Mixing, Plan, Schedule, Xi
from lbo.learned.unrolled.schedules import Controller
from lbo.learned.unrolled.table import Table
from lbo.learned.unrolled.tian import NeuralEta, NeuralXi, TianConfig, TianNetwork

__all__ = [
    "LBO",
    "AndersonMixing",
    "Architecture",
    "Controller",
    "Controls",
    "EntrywiseBlock",
    "Eta",
    "MetricConfig",
    "MetricNetwork",
    "Mixing",
    "NeuralEta",
    "NeuralXi",
    "Plan",
    "Prediction",
    "RunSettings",
    "Schedule",
    "SecantConfig",
    "SecantNetwork",
    "SpectralBlock",
    "SpectralConfig",
    "SpectralNetwork",
    "State",
    "Table",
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
