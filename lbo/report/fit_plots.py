"""A matrix as a matplotlib figure, for studies and notebooks. `lbo fit` uses `fit_figures`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy import ndarray

from lbo.report.fit_figures import clustered_pixels


def heat_map(association: ndarray, names: Sequence[str]) -> Figure:
    """The off-diagonal entries in clustered order."""
    shown, reach, labels, caption = clustered_pixels(association, names)
    figure = Figure((6, 5.4), layout="constrained")
    axes = figure.add_subplot(xlabel=caption)
    image = axes.imshow(shown, "RdBu_r", vmin=-reach, vmax=reach, interpolation="none")
    figure.colorbar(image, shrink=0.7, extend="both")
    positions = np.arange(len(labels))
    axes.set_xticks(positions, labels, rotation=90, fontsize=7, parse_math=False)
    axes.set_yticks(positions, labels, fontsize=7, parse_math=False)
    return figure
