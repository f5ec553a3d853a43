"""Run the folder `in` into `out` with a real mouse, correct two results, and redo the rest."""

import os

from desk import Desk
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QTabBar


def show_batch(desk):
    for bar in desk.dock.window().findChildren(QTabBar):
        titles = [bar.tabText(k) for k in range(bar.count())]
        if "Batch" in titles and bar.isVisible():
            desk.click(bar, bar.tabRect(titles.index("Batch")).center())


def main():
    desk = Desk()
    batch = desk.open("Batch segment")
    desk.type(batch.source.line_edit, "in")
    desk.type(batch.out.line_edit, "out")
    desk.click(batch.maps, QPoint(8, 8))
    desk.click(batch.button)
    desk.finish(batch)
    for name in "ab":
        rows = batch.results
        item = next(rows.item(k) for k in range(3) if rows.item(k).text().startswith(name))
        desk.click(rows.viewport(), rows.visualItemRect(item).center())
        desk.until(lambda name=name: f"{name} regions" in desk.viewer.layers)
        desk.finish()
        desk.click(desk.dock.regions.add)
        desk.paint((20, 120), (108, 170))
        show_batch(desk)  # at once, while the correction is still being computed
    desk.click(batch.learn)
    desk.until(lambda: "1 segmented" in batch.status.text())
    print(desk.finish(batch), flush=True)
    os._exit(0)  # napari would ask whether to close


if __name__ == "__main__":
    main()
