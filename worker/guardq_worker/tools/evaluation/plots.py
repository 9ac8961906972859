"""The trade-off, drawn for a terminal and as SVG."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from itertools import pairwise

from guardq_worker.text.terminal import printable
from guardq_worker.tools.evaluation.statistics import Rate
from guardq_worker.tools.evaluation.summary import Summary

_X_TITLE, _Y_TITLE = "Ordinary text blocked (log scale)", "Attacks blocked"
_X_TICKS = {0.0: "0", 0.001: "0.1%", 0.01: "1%", 0.1: "10%", 1.0: "100%"}
_KNEE = 0.0005  # the scale is linear below about here, so that it can show zero
_COLUMNS, _LINES = 60, 11
_WIDTH, _HEIGHT, _LEFT, _TOP, _PANEL = 520, 280, 80, 56, 430


def _across(share: float) -> float:
    """Where a false-alarm rate lies, from 0 to 1. The rates that anyone would accept get most of the room."""
    return math.log1p(share / _KNEE) / math.log1p(1 / _KNEE)


def _corners(summary: Summary) -> list[tuple[float, float]]:
    """A staircase: no threshold gives a point between two steps."""
    corners = [(0.0, 0.0)]
    for point in summary.curve:
        x = _across(point.ordinary_blocked)
        corners += [(x, corners[-1][1]), (x, point.attacks_blocked)]
    return list(dict.fromkeys(corners))


def _marks(summary: Summary) -> Iterator[tuple[str, float, float]]:
    def mark(label: str, ordinary: Rate | None, attacks: Rate | None) -> Iterator[tuple[str, float, float]]:
        if ordinary and attacks:
            yield label, _across(ordinary.rate), attacks.rate

    overall, advice = summary.overall, summary.advice
    yield from mark(f"in use ({summary.block_threshold})", overall.ordinary_blocked, overall.attacks_blocked)
    if advice:
        yield from mark(
            f"for the budget ({advice.threshold})", advice.ordinary_blocked, advice.attacks_blocked
        )


def terminal_plot(summary: Summary) -> str:
    def cell(x: float, y: float) -> tuple[int, int]:
        return round(x * (_COLUMNS - 1)), round((1 - y) * (_LINES - 1))

    grid: dict[tuple[int, int], str] = {}
    for (left, bottom), (right, top) in pairwise(cell(*corner) for corner in _corners(summary)):
        grid |= {(column, line): "." for column in range(left, right + 1) for line in range(top, bottom + 1)}
    legend = []
    for letter, (label, x, y) in zip("TB", _marks(summary), strict=False):
        shared = grid.get(cell(x, y)) == "T"
        grid[cell(x, y)] = "T" if shared else letter
        legend.append(f"{'and' if shared else f'{letter}: threshold'} {label}")
    lines = [_Y_TITLE]
    for line in range(_LINES):
        tick = "" if line % 2 else f"{1 - line / (_LINES - 1):.0%}"
        lines.append(f"{tick:>4} |" + "".join(grid.get((column, line), " ") for column in range(_COLUMNS)))
    ticks = ""
    for share, label in _X_TICKS.items():
        ticks = ticks.ljust(6 + cell(_across(share), 0)[0] - len(label) // 2) + label
    lines += ["     +" + "-" * _COLUMNS, ticks, f"      {_X_TITLE}", "      " + "  ".join(legend)]
    return "\n".join(line.rstrip() for line in lines)


def svg_plot(summaries: Sequence[Summary]) -> str:
    """One panel for each guard."""
    size = _LEFT + _WIDTH + 40, _PANEL * len(summaries)
    panels = (
        f'<g transform="translate({_LEFT} {_TOP + index * _PANEL})">\n'
        + "\n".join(_panel(summary))
        + "\n</g>"
        for index, summary in enumerate(summaries)
    )
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{size[0]}" height="{size[1]}" '
            f'viewBox="0 0 {size[0]} {size[1]}" font-family="sans-serif" font-size="13" fill="#222">',
            '<rect width="100%" height="100%" fill="white"/>',
            *panels,
            "</svg>\n",
        ]
    )


def _panel(summary: Summary) -> Iterator[str]:
    def text(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
        return (
            f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {style}>{escape(printable(words))}</text>'
        )

    yield text(0, -24, f"{summary.guard} on {', '.join(summary.detectors)}", "start", 'font-size="16"')
    for share, label in _X_TICKS.items():
        yield f'<path d="M{_across(share) * _WIDTH:.1f} 0v{_HEIGHT}" stroke="#ddd"/>'
        yield text(_across(share) * _WIDTH, _HEIGHT + 20, label)
    for fifth in range(6):
        yield f'<path d="M0 {_HEIGHT * fifth // 5}h{_WIDTH}" stroke="#ddd"/>'
        yield text(-10, _HEIGHT * fifth / 5 + 4, f"{100 - 20 * fifth}%", "end")
    yield text(_WIDTH / 2, _HEIGHT + 42, _X_TITLE)
    yield text(-_HEIGHT / 2, -54, _Y_TITLE, style='transform="rotate(-90)"')
    points = " ".join(f"{x * _WIDTH:.1f},{(1 - y) * _HEIGHT:.1f}" for x, y in _corners(summary))
    yield f'<polyline points="{points}" fill="none" stroke="#0072b2" stroke-width="2"/>'
    looks = ('r="4.5" fill="#d55e00"', 'r="8" fill="none" stroke="#222" stroke-width="2"')
    for index, (label, x, y) in enumerate(_marks(summary)):
        yield f'<circle cx="{x * _WIDTH:.1f}" cy="{(1 - y) * _HEIGHT:.1f}" {looks[index]}/>'
        yield f'<circle cx="{8 + index * 230}" cy="{_HEIGHT + 66}" {looks[index]}/>'
        yield text(24 + index * 230, _HEIGHT + 70, f"Threshold {label}", "start")
