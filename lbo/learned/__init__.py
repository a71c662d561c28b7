"""The learned solver, the learned penalty, their shipped weights, and the parts of a network."""

from lbo.learned.architecture import Architecture, RunSettings, State
from lbo.learned.estimation import Prediction
from lbo.learned.inspection import schedule
from lbo.learned.metric import MetricConfig, MetricNetwork
from lbo.learned.networks.ladmm.blocks import EntrywiseBlock, SpectralBlock
from lbo.learned.networks.ladmm.mixing import AndersonMixing
from lbo.learned.networks.ladmm.network import UnrolledConfig, UnrolledNetwork
from lbo.learned.networks.ladmm.parts import Controls, Eta, Mixing, Plan, Schedule, Xi
from lbo.learned.networks.ladmm.schedules import Controller
from lbo.learned.networks.ladmm.table import Table
from lbo.learned.networks.ladmm.tian import NeuralEta, NeuralXi, TianConfig, TianNetwork
from lbo.learned.penalty import learned_penalty, ordered_penalty
from lbo.learned.secant import SecantConfig, SecantNetwork
from lbo.learned.solver import LBO, UntrainedLBO
from lbo.learned.spectral import SpectralConfig, SpectralNetwork
from lbo.learned.storage import load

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
