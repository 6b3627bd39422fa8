"""A run's outputs together: either all are put in place, or none is and the result is kept."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProject

from ..engine import InputError
from ..engine.for_plugin import ProgressBar, listing
from ..layers.common.files import random_tag
from ..layers.common.sources import Source
from ..layers.writing.features import InputChanged
from .base import Destination, Unwritable
from .loaded import LoadedLayers


@dataclass(frozen=True)
class Product:
    """Something to write. The bar is made when its turn comes, since that announces it."""

    destination: Destination[Any]
    content: Any
    bar: Callable[[], ProgressBar]


def check_destinations(
    destinations: Sequence[Destination[Any]], inputs: Iterable[Source], project: QgsProject | None
) -> None:
    """All that can be foreseen without reading the input."""
    others = [(source, "an input") for source in inputs]
    for destination in destinations:
        for source, what in others:
            if destination.would_lose(source):
                raise InputError(
                    f"The output “{destination.name}” is also {what}, which would be lost. Choose "
                    "another name."
                )
        if destination.store is not None:
            others.append((destination.source, "another output"))
    for destination in destinations:
        loaded = LoadedLayers(destination, project)
        loaded.check_not_edited()
        with destination.failing_by_name():
            destination.prepare()
            loaded.check_not_held()


def deliver(
    products: Sequence[Product], spares: Sequence[Product], project: QgsProject | None
) -> list[list[str]]:
    """Write the products in order, and put the first, which may be a layer, in place last.

    Gives, for each, the names of the loaded layers that now show it. `spares` are written only to
    keep the result after a failure.
    """
    try:
        for product in products:
            with product.destination.failing_by_name():
                bar = product.bar()
                product.destination.write(product.content, bar)
                bar.report(1)  # the last chance to cancel
        return _put_in_place([product.destination for product in reversed(products)], project)
    except (Unwritable, InputChanged) as error:
        failure = str(error)
    for product in products:
        product.destination.clean_up()  # it may free the room that is needed
    raise InputError(f"{failure} {_keep([*products, *spares])}")


def _put_in_place(
    destinations: Sequence[Destination[Any]], project: QgsProject | None
) -> list[list[str]]:
    showing: list[list[str]] = []
    for destination in destinations:  # before any has moved, so none is another's neighbour
        with destination.failing_by_name():
            destination.claim()
    with ExitStack() as undoing:
        for destination in destinations:
            with destination.failing_by_name():
                showing.insert(0, LoadedLayers(destination, project).replace())
            undoing.enter_context(destination.failing_by_name())
            undoing.callback(destination.take_back)
        undoing.pop_all()
    return showing


def _keep(products: Sequence[Product]) -> str:
    """Write as much as can be to a folder that outlasts the session, and say where."""
    name = f"{time.strftime('%Y-%m-%d-%H%M')}-{random_tag()}"
    best: list[Path] = []
    for parent in (QgsApplication.qgisSettingsDirPath(), tempfile.gettempdir()):
        folder = Path(parent) / "gwr_toolbox" / "kept" / name
        kept = [path for product in products if (path := _write_to(folder, product))]
        with suppress(OSError):
            folder.rmdir()  # if it is empty
        best = max(best, kept, key=len)
        if len(best) == len(products):
            break
    if not best:
        return "The result could not be kept anywhere else either."
    return f"The result was kept in “{best[0].parent}”, as {listing([p.name for p in best])}."


def _write_to(folder: Path, product: Product) -> Path | None:
    stand_in = product.destination.stand_in(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stand_in.prepare()
        stand_in.write(product.content, product.bar())
        stand_in.claim()
        stand_in.put_in_place()
    except (OSError, InputError):
        return None
    finally:
        stand_in.clean_up()
    return Path(stand_in.name)
