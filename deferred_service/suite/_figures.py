"""The figures of a grade. Learners have solid lines, and baselines thin dashed ones."""

from collections.abc import Iterator, Sequence
from itertools import cycle, islice, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from deferred_service.envs.tasks import TASKS
from deferred_service.pages import figures as drawing
from deferred_service.suite._scores import Scores

Styled = Sequence[tuple[Scores, dict[str, Any]]]

_SIZE, _SMALL = (4.6, 3.9), (3.7, 2.7)  # inches: two and three of them fit across a page
_LEAST_GAP = 1e-4  # where the curves' log scale ends: every task scores about 100 there
_START: dict[str, Any] = {"color": "#999999", "linestyle": ":", "linewidth": 1.2}


def styled(every: Sequence[Scores], own: int) -> Styled:
    """The first `own` cards are the user's. Baselines keep their colours beside any number."""
    looks = cycle(product(["-", "-.", ":"], ("black", *drawing.COLORS[:4:-1])))
    mine = [
        {"color": color, "linestyle": line, "linewidth": 2.2, "zorder": 3}
        for line, color in islice(looks, own)
    ]
    theirs = [{"color": color, "linestyle": "--", "linewidth": 1.1} for color in drawing.COLORS]
    return list(zip(every, mine + theirs, strict=False))


def overview(cards: Styled) -> Iterator[tuple[str, Figure]]:
    """Yield the figures that the tasks allow, by their names."""
    if len(cards[0][0].skills) > 2:
        yield "radar", _radar(cards)
    yield "profile", _profile(cards)
    if sum(each.skill == "size" for each in cards[0][0].tasks) > 1:
        yield "waits", _waits(cards)


def _finished(figure: Figure, handles: dict[str, Any]) -> Figure:
    drawing.legend(figure, handles, loc="outside lower center", ncols=3)
    return figure


def _radar(cards: Styled) -> Figure:
    """Its rim is the first multiple of 20 that holds every score."""
    figure, skills = Figure(figsize=_SIZE, layout="constrained"), list(cards[0][0].skills)
    axes: Any = figure.add_subplot(polar=True, theta_offset=np.pi / 2, theta_direction=-1)
    angles, handles, most = np.linspace(0, 2 * np.pi, len(skills) + 1), {}, 1.0
    for card, style in cards:
        scores = np.array([card.skills[each] for each in (*skills, skills[0])], float)
        (handles[card.learner],) = axes.plot(angles, scores, marker=".", **style)
        most = np.nanmax([most, *scores])
    rim = 20 * int(np.ceil(most / 20))
    axes.set_thetagrids(np.degrees(angles[:-1]), skills)
    axes.set_rgrids(np.linspace(0, rim, 5)[1:], angle=180 / len(skills), fontsize=8)
    axes.set(ylim=(0, rim))
    axes.tick_params(axis="x", pad=14)
    axes.grid(alpha=0.4)
    return _finished(figure, handles)


def _profile(cards: Styled) -> Figure:
    """A run without a score is above no level."""
    figure, (axes,) = drawing.new_figure(size=_SIZE)
    levels, handles = np.linspace(0, 100, 401), {}
    for card, style in cards:
        above = (card.scores().reshape(-1, 1) > levels).mean(axis=0)
        (handles[card.learner],) = axes.plot(levels, above, drawstyle="steps-post", **style)
    axes.set(xlabel="score", ylabel="share of runs above it", xlim=(0, 100), ylim=(0, 1.02))
    return _finished(figure, handles)


def _waits(cards: Styled) -> Figure:
    """Draw the gap on the tasks of `size` against their wait."""
    figure, (axes,) = drawing.new_figure(size=_SIZE)
    tasks = [TASKS[each.task] for each in cards[0][0].tasks if each.skill == "size"]
    waits, handles = [max(task.scenario.max_wait) for task in tasks], {}
    for card, style in cards:
        gaps = np.array([each.gap for each in card.tasks if each.skill == "size"], float)
        (handles[card.learner],) = axes.plot(waits, gaps.clip(_LEAST_GAP), marker="o", **style)
    (handles["scores 0"],) = axes.plot(waits, [task.start_gap for task in tasks], **_START)
    axes.set(xscale="log", xlabel="slots that work may wait")
    axes.set_xticks(waits, map(str, waits))
    axes.set_xticks([], minor=True)
    _gap_axis(axes)
    return _finished(figure, handles)


def curves(cards: Styled, task: str) -> Figure:
    """Return each learner's median curve, and for the user's own a band that spans the seeds."""
    figure, (axes,) = drawing.new_figure(size=_SMALL)
    for card, style in cards:
        runs = [np.array(run.curve).T for run in card.runs if run.task == task and run.curve]
        if not runs:
            continue
        steps = min(runs, key=lambda run: run[0, -1])[0]
        gaps = np.array([np.interp(steps, *run) for run in runs]).clip(_LEAST_GAP)
        axes.plot(steps, np.median(gaps, axis=0), **style)
        if "zorder" in style:
            axes.fill_between(
                steps, gaps.min(0), gaps.max(0), color=style["color"], alpha=0.12, lw=0
            )
    axes.axhline(TASKS[task].start_gap, **_START)
    axes.set(title=task, xlabel="steps", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    _gap_axis(axes)
    return figure


def _gap_axis(axes: Axes) -> None:
    axes.set_ylabel("gap as played (sampled)")
    drawing.log_scale(axes, drawing.percent_label)
