"""From a run's config to what it trains: the network, and the Lightning module around it."""

from functools import partial
from typing import Any

from lightning.pytorch.utilities import rank_zero_only
from omegaconf import DictConfig, OmegaConf

from lbo.learned import blueprints, storage
from lbo.problems import SpectralProblem
from lbo.released.networks import declared
from lbo.training.config import (
    chosen_problem,
    composed,
    groups_of,
    instantiate,
    instantiate_within,
    packaged,
    plain,
    refuse_unknown,
    typed_keys,
)
from lbo.training.data import ProblemData
from lbo.training.dual_gain import DualGainTask
from lbo.training.networks import as_config, first_network
from lbo.training.posing import pose, pose_each, takes_batches
from lbo.training.tasks import TASKS, Optimisation, Recipe, StageCountTask, Task


def starting_point(config: dict[str, Any], cfg: DictConfig) -> storage.Trained:
    """What a new run trains. The actual problem, network and loss are written back to `config`."""
    problem, settings = chosen_problem(config["problem"])
    drawn = config["data"].get("settings") or {}
    blueprints.check_keywords(problem, drawn)
    _refuse_overdrawn(drawn)
    if groups := groups_of(problem, config["data"].get("groups")):
        config["data"]["groups"] = groups
    model = config["model"]
    if model.get("role") == "penalty":
        _check_penalty_run(problem.kind, [*settings, *drawn])
    elif not issubclass(problem, SpectralProblem):
        raise ValueError(
            f"A solver cannot be trained for the {problem.kind} problem. Choose one that "
            "subclasses SpectralProblem, such as problem=precision."
        )
    elif not problem.__module__.startswith("lbo.") and _needs_scalar_steps(config):
        rank_zero_only(print)("The penalty is not separable, so the network is model=scalar.")
        model["network"] = plain(composed("model=scalar").model.network)
    network = first_network(model, problem.kind, config["init"])
    config["problem"]["kind"] = problem.kind
    model["network"] = as_config(blueprints.describe(network))
    if config["init"] is not None:
        model["optimisation"] = _optimisation_for(model["network"], cfg)
    if config["loss"] == {"_target_": None}:
        config["loss"] = packaged("loss", declared(network, "default_loss"))
    return storage.Trained(network, problem.kind, config)


def task_of(trained: storage.Trained) -> Task:
    """The Lightning module that trains the network as its config says."""
    config = trained.training
    optimisation = blueprints.call(Optimisation, config["model"]["optimisation"])
    optimizer = {"lr": optimisation.learning_rate} | config["optimizer"]
    if "model.optimisation.learning_rate" in typed_keys() and (
        optimizer["lr"] != optimisation.learning_rate
    ):
        raise ValueError("optimizer.lr and model.optimisation.learning_rate disagree. Give one.")
    recipe = Recipe(
        _problem_maker(config),
        instantiate(config["loss"]),
        instantiate(optimizer, _partial_=True),
        instantiate(config["scheduler"], _partial_=True),
    )
    # Two losses need a task of their own: they are unrolled or validated in another way.
    for task in (StageCountTask, DualGainTask):
        if isinstance(recipe.loss, task.default_loss):
            return task(trained, optimisation, recipe)
    return TASKS[trained.role](trained, optimisation, recipe)


def _problem_maker(config: dict[str, Any]) -> partial[Any]:
    problem, settings = chosen_problem(config["problem"])
    return partial(problem, **instantiate_within(settings))


def _needs_scalar_steps(config: dict[str, Any]) -> bool:
    """Whether the network is the default, whose step for each entry the penalty cannot take."""
    is_default = config["model"]["network"] == packaged("model", "solver")["network"]
    typed = any(key.startswith("model.network") for key in typed_keys())
    if typed or not is_default or config["init"] is not None:
        return False
    data = instantiate(config["data"])
    if not isinstance(data, ProblemData):  # Another data module may need Lightning to set it up.
        return False
    make, batch = _problem_maker(config), data.train_dataloader().dataset[0]
    problem = pose(make, batch) if takes_batches(make, batch) else pose_each(make, batch)[0]
    return not problem.regularizer.separable


def _optimisation_for(network: dict[str, Any], cfg: DictConfig) -> dict[str, Any]:
    """`model.optimisation`, where `${model.network.stages}` reads the network that was loaded."""
    written: Any = OmegaConf.to_container(cfg)
    written["model"]["network"] |= network
    return plain(OmegaConf.create(written).model.optimisation)


def _refuse_overdrawn(drawn: dict[str, Any]) -> None:
    """Refuse a typed setting of the problem that every batch would replace with its own."""
    # problem.kind names the class, whereas a drawn `kind` is an argument of a joint problem.
    for name in sorted(drawn.keys() - {"kind"}):
        if f"problem.{name}" in typed_keys() and drawn[name].get("probability", 1) == 1:
            raise ValueError(
                f"problem.{name} would not be used, because every batch draws its own. Set "
                f"data.settings.{name}.range, or add '~data.settings.{name}'."
            )


def _check_penalty_run(kind: str, problem_settings: list[str]) -> None:
    if kind not in ("covariance", "precision"):
        raise ValueError(f"There is no learned penalty for {kind}. Use covariance or precision.")
    if problem_settings:
        raise ValueError(
            f"A penalty is trained without the problem's {problem_settings[0]}. Remove it."
        )
    typed = [key for key in typed_keys() if key.startswith("model.optimisation.")]
    refuse_unknown(typed, ("model.optimisation.learning_rate", "model.optimisation.clip"))
