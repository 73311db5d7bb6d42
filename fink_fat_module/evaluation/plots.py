"""The figures of `evaluate` as one picture."""

from __future__ import annotations

import io

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from .report import Figures

_BLUE, _ORANGE = "#0072b2", "#d55e00"
_MOST_CLASSES = 15


def _draw_classes(axes: Axes, classes: pd.DataFrame) -> None:
    classes = classes.head(_MOST_CLASSES)
    names = [
        f"{name.replace('$', ''):.30}\n{found:,} of {size:,}"  # a dollar sign would start a formula
        for name, found, size in zip(classes["class"], classes["found"], classes["detectable"])
    ]
    bars = axes.barh(range(len(classes)), classes["efficiency"], color=_BLUE, tick_label=names)
    axes.bar_label(bars, [f"{share:.1%}" for share in classes["efficiency"]], padding=3, fontsize="small")
    axes.tick_params("y", labelsize="small" if len(classes) < 9 else "xx-small")
    axes.invert_yaxis()
    axes.set(xlim=(0, 1.2), xticks=[0, 0.25, 0.5, 0.75, 1], xlabel="found, of detectable objects")
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _draw_prediction(axes: Axes, spans: pd.DataFrame) -> None:
    axes.loglog(spans["median_days"], spans["p90_arcsec"], "s--", color=_ORANGE, label="90th percentile")
    axes.loglog(spans["median_days"], spans["median_arcsec"], "o-", color=_BLUE, label="median")
    axes.set_xticks(spans["median_days"], [f"{days:.0f}" for days in spans["median_days"]])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    low, high = axes.get_ylim()
    margin = max(1, (20 * low / high) ** 0.5)  # so that a labelled tick is always in view
    axes.set_ylim(low / margin, high * margin)
    axes.set(xlabel="days since the last alert", ylabel="error (arcsec)")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def _draw_discovery(axes: Axes, counts: pd.DataFrame) -> None:
    axes.bar(counts["nights"], counts["objects"], color=_BLUE)
    axes.set(xlabel="nights from first alert to discovery", ylabel="objects")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(nbins="auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def draw_report(figures: Figures, file_format: str) -> bytes:
    panels = [
        ("Efficiency by class", _draw_classes, figures["classes"]),
        ("Predictions of the orbit at discovery", _draw_prediction, figures["prediction"]),
        ("Time to discovery", _draw_discovery, figures["discovery"]["counts"]),
    ]
    figure = Figure(figsize=(14, 4.6), dpi=100, constrained_layout=True)
    for axes, (title, draw, rows) in zip(figure.subplots(1, len(panels)), panels):
        axes.set_title(title)
        if rows:
            draw(axes, pd.DataFrame(rows))
        else:
            axes.text(0.5, 0.5, "nothing to show", ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
    orbits = figures["with_errors"]
    figure.suptitle(
        f"{orbits['unique']:,} of {figures['detectable']:,} detectable objects found; "
        f"{orbits['pure']:,} of {orbits['reconstructed']:,} orbits with errors are pure"
    )
    content = io.BytesIO()
    figure.savefig(content, format=file_format)
    return content.getvalue()
