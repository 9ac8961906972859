"""Rows for mini and poly, beside a six-layer mini such as version 0.1.0 shipped."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from guardq.verdict import Guard
from guardq_worker.detectors.mini.bases import ENGLISH
from guardq_worker.detectors.mini.weights import no_changes
from guardq_worker.tools.bench.figures import Comparison, Run, Side, in_turns
from guardq_worker.tools.bench.rig import Fleet, Rig, mebibytes
from guardq_worker.tools.training.folder import make_folder, save_weights

_BASELINE = "six layers"
_FOREIGN_PARAGRAPHS = 30
_MEGABYTES_A_MEBIBYTE = 2**20 / 1e6
# For each language: when, who, and what they did.
_FOREIGN = (
    "Am Dienstag|Nach dem Essen|Im letzten Frühling;hat meine Schwester|hat der neue Nachbar;"
    "das alte Fahrrad repariert.|die Brücke am Hafen fotografiert.|einen kleinen Tisch verkauft.",
    "El martes|Después de comer|La primavera pasada;mi hermana|el nuevo vecino;"
    "arregló la bicicleta vieja.|fotografió el puente del puerto.|vendió una mesa pequeña.",
    "Во вторник|После обеда|Прошлой весной;мой брат|новый сосед;"
    "починил старый велосипед.|сфотографировал мост в порту.|продал маленький стол.",
    "星期二|午饭以后|去年春天;我的姐姐|新来的邻居;修好了那辆旧自行车。|拍下了港口的大桥。|卖掉了一张小桌子。",
    "Hari Selasa|Setelah makan siang|Musim semi lalu;kakak saya|tetangga baru itu;"
    "memperbaiki sepeda tua.|memotret jembatan di pelabuhan.|menjual sebuah meja kecil.",
)


def detectors(rig: Rig) -> Iterator[Comparison]:
    foreign = _foreign_page(rig)
    with (
        _web_fleet(rig, str(_six_layers(rig.settings.cache_dir))) as six,
        _web_fleet(rig, "mini") as mini,
        _web_fleet(rig, "poly") as poly,
    ):
        turns = [(six, rig.page), (mini, rig.page), (poly, rig.page), (six, foreign), (poly, foreign)]
        english_six, english_mini, english_poly, foreign_six, foreign_poly = in_turns(
            rig.rounds, *(partial(_scan, fleet, page) for fleet, page in turns)
        )
    for name, runs in (("mini", english_mini), ("poly", english_poly)):
        sides = Side.by_rate(name, runs), Side.by_rate(_BASELINE, english_six)
        yield Comparison(f"An English page on {name}", *sides, at_least=1.4)
    sides = Side.by_duration("poly", foreign_poly), Side.by_duration(_BASELINE, foreign_six)
    yield Comparison("A page in five other languages on poly", *sides, at_most=2.5, kind="cost")


def poly_memory(rig: Rig) -> Iterator[Comparison]:
    """RSS counts the shared weights in full for each worker; the private figure leaves them out."""
    with rig.fleet("poly", Guard.WEB, workers=2, score_cache=False) as fleet:
        fleet.burst(Guard.WEB, [{"html": page} for page in (rig.page, _foreign_page(rig)) * 2])
        whole, private = (
            _MEGABYTES_A_MEBIBYTE * max(mebibytes(pid, "status", name) for pid in fleet.pids)
            for name in ("VmRSS", "RssAnon")
        )
    sides = Side("in all", "MB", [whole]), Side("private", "MB", [private])
    yield Comparison("Memory (RSS) of a poly worker, in MB", *sides, at_most=600, kind="count")


@contextmanager
def _web_fleet(rig: Rig, model: str) -> Iterator[Fleet]:
    with rig.fleet(model, Guard.WEB, score_cache=False) as fleet:
        fleet.one_by_one(Guard.WEB, [*rig.texts.chat(2), _FOREIGN[0]])
        yield fleet


def _scan(fleet: Fleet, page: str, _round: int) -> Run:
    return fleet.one_by_one(Guard.WEB, [{"html": page}])


def _six_layers(cache_dir: Path) -> Path:
    """Time depends on a model's shape and not on its numbers, so this one has learnt nothing."""
    changes = no_changes(range(6), seed=0)
    changes["head.weight"][:, 0] = 0.1  # a worker refuses a model that gives every text one score
    changes["calibration"] = np.array([[1, 1], [-4, -4]], np.float32)
    folder = cache_dir / "bench" / "six-layers"
    make_folder(folder, [ENGLISH])
    save_weights(folder, ENGLISH, changes)
    return folder


def _foreign_page(rig: Rig) -> str:
    pick = random.Random(0).choice
    paragraphs = []
    for number in range(rig.sized(_FOREIGN_PARAGRAPHS)):
        slots = [slot.split("|") for slot in _FOREIGN[number % len(_FOREIGN)].split(";")]
        sentences = " ".join(pick(slot) for _ in range(7) for slot in slots)
        paragraphs.append(f"<p>{number}: {sentences}</p>")
    return f"<!doctype html><html><body>{''.join(paragraphs)}</body></html>"
