"""Send a run's config, curves, tables, images and files to the configured logger."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger, TensorBoardLogger, WandbLogger

from lbo.report.study import Findings
from lbo.training.config import instantiate


@contextmanager
def tracked(config: dict[str, Any], out: Path) -> Iterator[Logger]:
    """The logger that `config["logger"]` names, closed afterwards so that sweep jobs stay apart."""
    logger = instantiate(config["logger"], save_dir=str(out))
    status = "failed"
    try:
        logger.log_hyperparams(config)
        yield logger
        status = "success"
    finally:
        logger.finalize(status)
        if isinstance(logger, WandbLogger):
            logger.experiment.finish(exit_code=int(status != "success"))


def log_findings(logger: Logger, findings: Findings) -> None:
    """Log tables and figures, if the logger has a dashboard to show them."""
    if isinstance(logger, WandbLogger):
        for name, table in findings.tables.items():
            logger.log_table(
                name, dataframe=table.convert_dtypes().astype(object).where(table.notna(), None)
            )
        for name, figure in findings.figures.items():
            logger.log_image(name, [figure])
    elif isinstance(logger, TensorBoardLogger):
        for name, table in findings.tables.items():
            logger.experiment.add_text(name, table.to_markdown(index=False))
        for name, figure in findings.figures.items():
            logger.experiment.add_figure(name, figure, close=False)


def log_model(logger: Logger, files: list[Path]) -> None:
    """Store the weights and the checkpoint with the run, if the logger keeps files."""
    if isinstance(logger, WandbLogger):
        for file in files:
            name = f"{file.stem}-{logger.experiment.id}"
            logger.experiment.log_artifact(str(file), name=name, type="model")
