"""Module paths of earlier releases, which programs, configs and pickles still name."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "lbo.analysis.command": "lbo.released.fit_command",
    "lbo.analysis.flags": "lbo.released.fit_command",
    "lbo.cli.fit_estimator": "lbo.released.fit_command",
    "lbo.estimators.inference.debiased": "lbo.estimators.inference.edges",
    "lbo.estimators.inputs": "lbo.inputs.covariances",
    "lbo.estimators.search": "lbo.estimators.selection.search",
    "lbo.experiments.config": "lbo.training.config",
    "lbo.experiments.data": "lbo.training.data",
    "lbo.experiments.studies.metric": "lbo.experiments.studies.learning",
    "lbo.experiments.tasks": "lbo.training.tasks",
    "lbo.experiments.tracking": "lbo.training.tracking",
    "lbo.experiments.train": "lbo.training.train",
    "lbo.files.alignment": "lbo.files.layout.alignment",
    "lbo.files.atomic": "lbo.files.writers.atomic",
    "lbo.files.blocks": "lbo.files.layout.blocks",
    "lbo.files.bulk": "lbo.files.readers.bulk",
    "lbo.files.columns": "lbo.files.layout.columns",
    "lbo.files.containers": "lbo.files.readers.containers",
    "lbo.files.decoding": "lbo.files.readers.decoding",
    "lbo.files.delimited": "lbo.files.readers.delimited",
    "lbo.files.formats": "lbo.files.readers.formats",
    "lbo.files.formats.arrays": "lbo.files.readers.formats.arrays",
    "lbo.files.formats.expression": "lbo.files.readers.formats.expression",
    "lbo.files.formats.frames": "lbo.files.readers.formats.frames",
    "lbo.files.formats.library": "lbo.files.readers.formats.library",
    "lbo.files.formats.single_cell": "lbo.files.readers.formats.single_cell",
    "lbo.files.formats.workbooks": "lbo.files.readers.formats.workbooks",
    "lbo.files.header": "lbo.files.layout.header",
    "lbo.files.missing_codes": "lbo.files.layout.missing_codes",
    "lbo.files.numbers": "lbo.files.layout.numbers",
    "lbo.files.printed": "lbo.files.layout.printed",
    "lbo.files.results": "lbo.files.writers.results",
    "lbo.files.roles": "lbo.files.layout.roles",
    "lbo.files.sources": "lbo.files.readers.sources",
    "lbo.files.sparse_results": "lbo.files.writers.sparse_results",
    "lbo.files.splitting": "lbo.files.readers.splitting",
    "lbo.files.spreadsheet": "lbo.files.writers.spreadsheet",
    "lbo.files.summary_rows": "lbo.files.layout.summary_rows",
    "lbo.files.triangle": "lbo.files.layout.triangle",
    "lbo.files.variables": "lbo.files.layout.variables",
    "lbo.learned.blocks": "lbo.learned.networks.ladmm.blocks",
    "lbo.learned.estimation": "lbo.learned.penalty",
    "lbo.learned.estimation.diagonals": "lbo.learned.penalty.diagonals",
    "lbo.learned.estimation.evidence": "lbo.learned.penalty.evidence",
    "lbo.learned.estimation.ordered_covariance": "lbo.learned.penalty.ordered_covariance",
    "lbo.learned.estimation.ordered_precision": "lbo.learned.penalty.ordered_precision",
    "lbo.learned.estimation.penalty_network": "lbo.learned.penalty.network",
    "lbo.learned.estimation.pooling": "lbo.learned.penalty.pooling",
    "lbo.learned.estimation.precision": "lbo.learned.penalty.precision",
    "lbo.learned.estimation.prediction": "lbo.learned.penalty.base",
    "lbo.learned.metric": "lbo.learned.networks.dual_ascent",
    "lbo.learned.metric.ascent": "lbo.learned.networks.dual_ascent.ascent",
    "lbo.learned.metric.blocks": "lbo.learned.networks.dual_ascent.blocks",
    "lbo.learned.metric.leading": "lbo.learned.networks.dual_ascent.leading",
    "lbo.learned.metric.network": "lbo.learned.networks.dual_ascent.network",
    "lbo.learned.metric.passes": "lbo.learned.networks.dual_ascent.passes",
    "lbo.learned.metric.point": "lbo.learned.networks.dual_ascent.point",
    "lbo.learned.metric.settings": "lbo.learned.networks.dual_ascent.settings",
    "lbo.learned.metric.small_kernels": "lbo.learned.networks.dual_ascent.small_kernels",
    "lbo.learned.metric.solver": "lbo.learned.networks.dual_ascent.compiled",
    "lbo.learned.metric.spectrum": "lbo.learned.networks.dual_ascent.spectrum",
    "lbo.learned.nested": "lbo.learned.layers",
    "lbo.learned.network": "lbo.learned.networks.ladmm.network",
    "lbo.learned.penalty_network": "lbo.learned.penalty.network",
    "lbo.learned.schedules": "lbo.learned.networks.ladmm.schedules",
    "lbo.learned.secant": "lbo.learned.networks.quasi_newton",
    "lbo.learned.secant.blocks": "lbo.learned.networks.quasi_newton.blocks",
    "lbo.learned.secant.form": "lbo.learned.networks.quasi_newton.composite",
    "lbo.learned.secant.joint": "lbo.learned.networks.quasi_newton.joint",
    "lbo.learned.secant.latent": "lbo.learned.networks.quasi_newton.latent",
    "lbo.learned.secant.network": "lbo.learned.networks.quasi_newton.network",
    "lbo.learned.spectral": "lbo.learned.networks.eigenvalue_limits",
    "lbo.learned.spectral.eigenpairs": "lbo.linalg.eigenpairs",
    "lbo.learned.spectral.kernels": "lbo.learned.networks.eigenvalue_limits.kernels",
    "lbo.learned.spectral.network": "lbo.learned.networks.eigenvalue_limits.network",
    "lbo.learned.spectral.policy": "lbo.learned.networks.eigenvalue_limits.policy",
    "lbo.learned.spectral.solver": "lbo.learned.networks.eigenvalue_limits.compiled",
    "lbo.learned.unrolled": "lbo.learned.networks.ladmm",
    "lbo.learned.unrolled.blocks": "lbo.learned.networks.ladmm.blocks",
    "lbo.learned.unrolled.mixing": "lbo.learned.networks.ladmm.mixing",
    "lbo.learned.unrolled.network": "lbo.learned.networks.ladmm.network",
    "lbo.learned.unrolled.parts": "lbo.learned.networks.ladmm.parts",
    "lbo.learned.unrolled.schedules": "lbo.learned.networks.ladmm.schedules",
    "lbo.learned.unrolled.table": "lbo.learned.networks.ladmm.table",
    "lbo.learned.unrolled.tian": "lbo.learned.networks.ladmm.tian",
    "lbo.linalg.lq": "lbo.penalties.lq",
    "lbo.paths": "lbo.dispatch.paths",
    "lbo.solvers.admm": "lbo.solvers.splitting.admm",
    "lbo.solvers.anderson": "lbo.solvers.accelerators.anderson",
    "lbo.solvers.auto": "lbo.dispatch.auto",
    "lbo.solvers.barrier_bcd": "lbo.solvers.covariance.barrier_bcd",
    "lbo.solvers.bcd": "lbo.solvers.precision.bcd",
    "lbo.solvers.bcd_kernels": "lbo.solvers.precision.bcd_kernels",
    "lbo.solvers.compiled": "lbo.linalg.compiled",
    "lbo.solvers.descent": "lbo.solvers.precision.descent",
    "lbo.solvers.dual_anderson": "lbo.solvers.covariance.dual_anderson",
    "lbo.solvers.dual_floor": "lbo.solvers.covariance.dual_floor",
    "lbo.solvers.dual_gradient": "lbo.solvers.covariance.dual_gradient",
    "lbo.solvers.dual_newton": "lbo.solvers.covariance.dual_newton",
    "lbo.solvers.dual_subspace": "lbo.solvers.covariance.dual_subspace",
    "lbo.solvers.ladmm": "lbo.solvers.splitting.ladmm",
    "lbo.solvers.lasso_kernels": "lbo.solvers.precision.lasso_kernels",
    "lbo.solvers.lorec": "lbo.solvers.low_rank.lorec",
    "lbo.solvers.mm": "lbo.solvers.covariance.mm",
    "lbo.solvers.proxgrad": "lbo.solvers.precision.proxgrad",
    "lbo.solvers.quic": "lbo.solvers.precision.quic",
    "lbo.solvers.quic_kernels": "lbo.solvers.precision.quic_kernels",
    "lbo.solvers.sau": "lbo.solvers.low_rank.sau",
    "lbo.solvers.sau_finish": "lbo.solvers.low_rank.sau_finish",
    "lbo.solvers.spg": "lbo.solvers.precision.spg",
    "lbo.solvers.toeplitz_admm": "lbo.solvers.toeplitz.admm",
    "lbo.solvers.toeplitz_kernels": "lbo.solvers.toeplitz.kernels",
    "lbo.solvers.toeplitz_newton": "lbo.solvers.toeplitz.newton",
    "lbo.solvers.tosa": "lbo.solvers.covariance.tosa",
    "lbo.training.greedy": "lbo.training.dual_gain",
}

# The names that changed in a move, by the old path of their module or package.
RENAMED = {
    "lbo.learned.metric": {
        "MetricConfig": "DualAscentConfig",
        "MetricNetwork": "DualAscentNetwork",
        "MetricState": "DualAscentState",
    },
    "lbo.learned.secant": {
        "SecantConfig": "QuasiNewtonConfig",
        "SecantNetwork": "QuasiNewtonNetwork",
        "SecantState": "QuasiNewtonState",
        "Steering": "RecurrentController",
    },
    "lbo.learned.spectral": {
        "SpectralConfig": "EigenvalueLimitsConfig",
        "SpectralNetwork": "EigenvalueLimitsNetwork",
        "SpectralState": "EigenvalueLimitsState",
    },
    "lbo.training.greedy": {"GreedyTask": "DualGainTask"},
}

# Names that left a module which is still there.
MOVED_NAMES = {
    "lbo.analysis.run": "lbo.released.fit_command",
    "lbo.cli.fit.run": "lbo.released.fit_command",
    "lbo.datasets.tables.file_correlation": "lbo.datasets.data_files",
    "lbo.files.layout.find_table": "lbo.files.layout.finding",
    "lbo.files.table.read_table": "lbo.files.reading",
    "lbo.problems.base.Guess": "lbo.problems.prediction",
    "lbo.problems.base.SpectralProblem": "lbo.problems.spectral",
}


def moved_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds the names and the submodules that have left it."""

    def find(name: str) -> Any:
        if f"{module}.{name}" in MOVED:
            return import_module(f"{module}.{name}")
        if f"{module}.{name}" not in MOVED_NAMES:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(MOVED_NAMES[f"{module}.{name}"]), name)

    return find


class _Aliases(MetaPathFinder, Loader):
    """Imports an old path as the very module that now has its contents, and only when asked."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=_was_package(name))

    def exec_module(self, module: ModuleType) -> None:
        name, current = module.__name__, import_module(MOVED[module.__name__])
        renamed = RENAMED.get(name) or RENAMED.get(name.rpartition(".")[0], {})
        if renamed or _was_package(name):
            # A stand-in knows the old names, and as a package lets its old submodules be found.
            vars(module)["__getattr__"] = partial(_renamed, current, renamed)
        else:
            sys.modules[name] = current


def _renamed(module: ModuleType, names: dict[str, str], old: str) -> Any:
    return getattr(module, names.get(old, old))


def _was_package(name: str) -> bool:
    return any(old.startswith(f"{name}.") for old in MOVED)


def install() -> None:
    """Make the old paths importable."""
    # First, since a moved folder that is left with only its caches would pass for a package.
    sys.meta_path.insert(0, _Aliases())
