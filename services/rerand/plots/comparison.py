"""A design beside its rivals: a panel each for power, subjects, balance and guessable arms."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from rerand.plots.figures import BLUE, GREEN, INK, VERMILION, literal, short_label, styled
from rerand.stats.planning.forecasting.estimates import Estimate
from rerand.stats.planning.forecasting.rivals import RIVALS
from rerand.stats.planning.forecasting.standings import ComparedDesign, RivalComparison

_NOTE_WIDTH = 140
_LINE_INCHES = 0.2
_NEARLY_CERTAIN = 0.99


@dataclass(frozen=True)
class _Panel:
    title: str
    estimates: Sequence[Estimate | None]
    """One for each design."""
    scale: float = 1
    digits: str = ".1f"


def comparison_figure(comparison: RivalComparison) -> Figure:
    """A row for each design, with a point and two standard errors to each side."""
    figure = Figure(figsize=comparison_size(comparison), layout="constrained")
    draw_comparison(figure, comparison)
    return figure


def comparison_size(comparison: RivalComparison) -> tuple[float, float]:
    """The width and the height that it needs, in inches."""
    designs = [*comparison.designs, *comparison.remedies]
    height = 1.5 + 0.42 * len(designs) + _LINE_INCHES * len(_notes(comparison))
    return 2.4 + 2 * len(_panels(comparison, designs)), height


def draw_comparison(figure: Figure | SubFigure, comparison: RivalComparison) -> None:
    designs = [*comparison.designs, *comparison.remedies]
    panels = _panels(comparison, designs)
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    marks = [_mark(comparison, design) for design in designs]
    for axes, panel in zip(all_axes, panels, strict=True):
        _draw(styled(axes), panel, marks)

    all_axes[0].set_yticks(range(len(designs)), [_label(design) for design in designs])
    all_axes[0].set_ylim(len(designs) - 0.5, -0.7)
    title = f"{comparison.subjects:,} subjects, simulated. Bars reach two standard errors."
    figure.suptitle(title, x=0.01, horizontalalignment="left")
    if notes := _notes(comparison):
        figure.supxlabel(literal("\n".join(notes)), x=0.01, horizontalalignment="left", size=9)


def _notes(comparison: RivalComparison) -> list[str]:
    """The lines under a plot of more than two slots."""
    if not comparison.designs[0].arms:
        return []
    lines = textwrap.wrap(comparison.power_of or "", _NOTE_WIDTH, max_lines=3, placeholder=" …")
    return [*lines, "M is between the arms. Under complete randomization, a guess is mere chance."]


def _panels(comparison: RivalComparison, designs: Sequence[ComparedDesign]) -> list[_Panel]:
    """Those that have something to show."""
    subjects = [design.subjects for design in designs]
    if any(subjects):
        subjects[0] = Estimate(value=comparison.subjects, error=0)
    alike = [design.tests.alike if design.tests else None for design in designs]
    powers = [design.power for design in designs]
    guessed = [design.predictability for design in designs]
    alike_tells = alike != powers and any(each and each.value < _NEARLY_CERTAIN for each in alike)
    panels = [
        _Panel("Power, %", powers, scale=100),
        _Panel("Subjects for same power", subjects, digits=",.0f"),
        _Panel("Power: all arms alike, %", alike if alike_tells else [], scale=100),
        _Panel("Final imbalance M", [design.mahalanobis for design in designs], digits=".2f"),
        _Panel("Arms guessed, %", guessed, scale=100),
    ]
    return [panel for panel in panels if any(panel.estimates)]


def _draw(axes: Axes, panel: _Panel, marks: Sequence[tuple[str, str]]) -> None:
    for row, (estimate, (colour, shape)) in enumerate(zip(panel.estimates, marks, strict=True)):
        if estimate is None:
            continue
        value = panel.scale * estimate.value
        axes.errorbar(value, row, xerr=2 * panel.scale * estimate.error, fmt=shape, color=colour)
        axes.text(value, row - 0.2, format(value, panel.digits), ha="center", color=INK, size=8)
    axes.set_title(panel.title, size=10, loc="left")
    axes.margins(x=0.15)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(visible=False, axis="y")
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))


def _mark(comparison: RivalComparison, design: ComparedDesign) -> tuple[str, str]:
    """The colour and the shape of a design's points."""
    if design.name in RIVALS:
        return VERMILION, "s"
    if design in comparison.remedies:
        return GREEN, "D"
    return BLUE, "o"


def _label(design: ComparedDesign) -> str:
    name = short_label(design.name)
    return f"{name}\n({design.statistic})" if design.statistic else name
