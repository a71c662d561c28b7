"""Module paths of earlier releases, which programs, configs and pickles still name."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Their modules moved with them, but for those that `MOVED` lists.
MOVED_PACKAGES = {
    "lbo.files.formats": "lbo.files.readers.formats",
    "lbo.learned.estimation": "lbo.learned.penalty",
    "lbo.learned.metric": "lbo.learned.networks.dual_ascent",
    "lbo.learned.secant": "lbo.learned.networks.quasi_newton",
    "lbo.learned.spectral": "lbo.learned.networks.eigenvalue_limits",
    "lbo.learned.unrolled": "lbo.learned.networks.ladmm",
}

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
    "lbo.experiments.summaries": "lbo.experiments.findings.summaries",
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
    "lbo.learned.estimation.penalty_network": "lbo.learned.penalty.network",
    "lbo.learned.estimation.prediction": "lbo.learned.penalty.base",
    "lbo.learned.implicit": "lbo.released.implicit",
    "lbo.learned.metric.solver": "lbo.learned.networks.dual_ascent.compiled",
    "lbo.learned.nested": "lbo.learned.layers",
    "lbo.learned.network": "lbo.learned.networks.ladmm.network",
    "lbo.learned.penalty_network": "lbo.learned.penalty.network",
    "lbo.learned.schedules": "lbo.learned.networks.ladmm.schedules",
    "lbo.learned.secant.form": "lbo.learned.networks.quasi_newton.composite",
    "lbo.learned.spectral.eigenpairs": "lbo.linalg.eigenpairs",
    "lbo.learned.spectral.solver": "lbo.learned.networks.eigenvalue_limits.compiled",
    "lbo.linalg.lq": "lbo.penalties.lq",
    "lbo.paths": "lbo.dispatch.paths",
    "lbo.released.hooks": "lbo.solvers.base",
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
        "Steering": "Parameters",
        "CHANGE": "STEP",
        "FALL": "DECREASE",
    },
    "lbo.learned.secant": {
        "SecantConfig": "QuasiNewtonConfig",
        "SecantNetwork": "QuasiNewtonNetwork",
        "SecantState": "QuasiNewtonState",
        "Steering": "RecurrentController",
        "Form": "Composite",
        "Frame": "Scaling",
    },
    "lbo.learned.spectral": {
        "SpectralConfig": "EigenvalueLimitsConfig",
        "SpectralNetwork": "EigenvalueLimitsNetwork",
        "SpectralState": "EigenvalueLimitsState",
    },
    "lbo.training.greedy": {"GreedyTask": "DualGainTask"},
}

# Names that left a module, by its path today. Each has its new module, and after a colon its new
# name if that has changed too.
MOVED_NAMES = {
    "lbo.analysis.run": "lbo.released.fit_command",
    "lbo.cli.fit.run": "lbo.released.fit_command",
    "lbo.cli.fit_groups.run": "lbo.released.fit_command:run_groups",
    "lbo.datasets.tables.file_correlation": "lbo.datasets.data_files",
    "lbo.experiments.compare.COLUMNS": "lbo.experiments.findings.stored",
    "lbo.files.layout.find_table": "lbo.files.layout.finding",
    "lbo.files.readers.formats.frames.read_arff": "lbo.files.readers.formats.arff_text",
    "lbo.files.table.read_table": "lbo.files.reading",
    "lbo.learned.architecture.Stage": "lbo.learned.architecture:State",
    "lbo.learned.networks.dual_ascent.settings.BACK_OFF": "lbo.learned.networks.bfgs",
    "lbo.learned.networks.dual_ascent.settings.ROUNDINGS": "lbo.learned.networks.bfgs",
    "lbo.linalg.compiled.pasted": "lbo.linalg.compiled:inlined_early",
    "lbo.linalg.sparse_cholesky.is_thin": "lbo.linalg.sparse_cholesky:has_narrow_band",
    "lbo.problems.base.Guess": "lbo.problems.prediction",
    "lbo.problems.base.SpectralProblem": "lbo.problems.spectral",
    "lbo.report.fit_figures.COLOURS": "lbo.report.network_figure",
    "lbo.report.fit_figures.node_sizes": "lbo.report.network_figure",
    "lbo.solvers.base.ProblemHooks": "lbo.problems:Problem",
    "lbo.solvers.base.SolverHooks": "lbo.solvers:Solver",
    "lbo.solvers.sparse.stores.Filled": "lbo.solvers.sparse.stores:TooDense",
    "lbo.training.config.hydra_job": "lbo.training.command",
}

# The modules that have lost a name or a submodule.
_LEFT_BEHIND = {path.rpartition(".")[0] for path in (*MOVED_PACKAGES, *MOVED, *MOVED_NAMES)}


def moved_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds the names and the submodules that have left it."""

    def find(name: str) -> Any:
        path = f"{module}.{name}"
        if path in MOVED or path in MOVED_PACKAGES:
            return import_module(path)
        if path not in MOVED_NAMES:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = MOVED_NAMES[path].partition(":")
        return getattr(import_module(home), new_name or name)

    return find


def current_path(old: str) -> str | None:
    """Where the contents of a module are today, if it has moved."""
    package, _, name = old.rpartition(".")
    if old in MOVED or package not in MOVED_PACKAGES:
        return MOVED.get(old) or MOVED_PACKAGES.get(old)
    path = f"{MOVED_PACKAGES[package]}.{name}"
    return path if find_spec(path) else None


class _Aliases(MetaPathFinder, Loader):
    """Imports an old path as the very module that now has its contents, and only when asked."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (current := current_path(name)) is not None:
            return ModuleSpec(name, self, loader_state=current, is_package=name in MOVED_PACKAGES)
        spec = PathFinder.find_spec(name, path) if name in _LEFT_BEHIND else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _WithMovedNames(name, spec.loader.path)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        name, current = module.__name__, import_module(module.__spec__.loader_state)
        renamed = RENAMED.get(name) or RENAMED.get(name.rpartition(".")[0], {})
        if renamed or name in MOVED_PACKAGES:
            # A stand-in knows the old names, and as a package lets its old submodules be found.
            vars(module)["__getattr__"] = partial(_renamed, current, renamed)
        else:
            sys.modules[name] = current


class _WithMovedNames(SourceFileLoader):
    """Loads one of today's modules, which so needs no line of its own for what has left it."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module).setdefault("__getattr__", moved_names(module.__name__))


def _renamed(module: ModuleType, names: dict[str, str], old: str) -> Any:
    return getattr(module, names.get(old, old))


def install() -> None:
    """Make the old paths importable."""
    # First, since a moved folder that is left with only its caches would pass for a package.
    sys.meta_path.insert(0, _Aliases())
