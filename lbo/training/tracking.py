"""Send a run's config, curves, tables, images and files to the configured logger."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger, TensorBoardLogger, WandbLogger
from matplotlib.figure import Figure
from PIL import Image

from lbo.report.study import Findings
from lbo.report.study.charts import png_of
from lbo.training.config import instantiate, locate


@contextmanager
def tracked(config: dict[str, Any], out: Path, resumes: Path | None = None) -> Iterator[Logger]:
    """The logger that `config["logger"]` names, closed afterwards so that sweep jobs stay apart.

    If the run `resumes` from a checkpoint, wandb carries on with the run that wrote it.
    """
    settings = config["logger"]
    if resumes is not None and _is_wandb(settings) and not settings.get("id"):
        saved = torch.load(resumes, map_location="cpu", weights_only=True)
        settings = settings | {"id": saved.get("wandb_id")}
    logger = instantiate(settings, save_dir=str(out))
    status = "failed"
    try:
        logger.log_hyperparams(config)
        yield logger
        status = "success"
    finally:
        logger.finalize(status)
        if isinstance(logger, WandbLogger):
            logger.experiment.finish(exit_code=int(status != "success"))


def _is_wandb(settings: Mapping[str, Any]) -> bool:
    target = locate(settings["_target_"])
    return isinstance(target, type) and issubclass(target, WandbLogger)


class RememberWandbRun(Callback):
    """Writes the id of the wandb run into each checkpoint, where `tracked` finds it."""

    def on_save_checkpoint(
        self, trainer: Trainer, task: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if isinstance(trainer.logger, WandbLogger) and trainer.is_global_zero:
            checkpoint["wandb_id"] = trainer.logger.experiment.id


def shows_figures(logger: Logger) -> bool:
    """Whether the logger has a dashboard."""
    return isinstance(logger, WandbLogger | TensorBoardLogger)


def log_figures(
    logger: Logger | None, figures: Mapping[str, Figure], step: int | None = None
) -> None:
    """Log figures by name, if the logger has a dashboard to show them."""
    for name, figure in figures.items():
        if isinstance(logger, WandbLogger):
            # wandb knows a figure by the name of its class's module, and so refuses a subclass.
            logger.log_image(name, [Image.open(io.BytesIO(png_of(figure)))], step)
        elif isinstance(logger, TensorBoardLogger):
            logger.experiment.add_figure(name, figure, step, close=False)


def log_findings(logger: Logger, findings: Findings) -> None:
    """Log tables and figures, if the logger has a dashboard to show them."""
    for name, table in findings.tables.items():
        if isinstance(logger, WandbLogger):
            logger.log_table(
                name, dataframe=table.convert_dtypes().astype(object).where(table.notna(), None)
            )
        elif isinstance(logger, TensorBoardLogger):
            logger.experiment.add_text(name, table.to_markdown(index=False))
    log_figures(logger, findings.figures)


def log_model(logger: Logger, files: list[Path]) -> None:
    """Store the weights and the checkpoint with the run, if the logger keeps files."""
    if isinstance(logger, WandbLogger):
        for file in files:
            name = f"{file.stem}-{logger.experiment.id}"
            logger.experiment.log_artifact(str(file), name=name, type="model")
