"""Take the folder `in` to a report with a real mouse and keyboard, on a display of its own."""

import os
import sys

from desk import Desk, wait
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QTabBar

from fractalseg.gui.batch.contact_sheet import CELL


def click_tab(desk, title):
    for bar in desk.dock.window().findChildren(QTabBar):
        titles = [bar.tabText(k) for k in range(bar.count())]
        if title in titles and bar.isVisible():
            desk.click(bar, bar.tabRect(titles.index(title)).center())


def click_result(desk, sheet, name):
    item = sheet.item(next(k for k, one in enumerate(sheet.reviews) if one.image == name))
    sheet.scrollToItem(item)
    desk.click(sheet.viewport(), sheet.visualItemRect(item).center())
    desk.until(lambda: name in desk.viewer.layers)


def choose(desk, combo, text):
    desk.click(combo)
    view = combo.native.view()
    index = view.model().index(combo.native.findText(text), 0)
    view.scrollTo(index)
    wait(500)  # a click that comes sooner is taken for the one that opened the list
    desk.click(view.viewport(), view.visualRect(index).center())
    assert combo.native.currentText() == text
    desk.xdotool("windowfocus", int(combo.native.window().winId()))


def run_folder(desk, images, results):
    batch = desk.open("Batch segment")
    desk.type(batch.source.line_edit, images)
    desk.type(batch.out.line_edit, results)
    desk.click(batch.maps, QPoint(8, 8))
    desk.click(batch.button)
    desk.finish(batch)
    return batch


def make_report(desk, batch, choices, pattern=None):
    page = batch.study
    click_tab(desk, "Study")
    desk.until(lambda: page.pattern.value and not page.reading.busy)
    if pattern is not None:
        desk.type(page.pattern, pattern)
        wait(400)
    desk.until(lambda: "conditions" in batch.status.text() and not page.reading.busy)
    for combo, text in zip((page.measure, page.label, page.control), choices, strict=True):
        choose(desk, combo, text)
    desk.click(page.make)
    desk.until(lambda: not page.making.busy)
    return batch.status.text()


def main():
    desk = Desk()
    batch = run_folder(desk, "in", "out")
    sheet = batch.review.sheet
    room = sheet.viewport().visibleRegion().boundingRect()
    assert (room.width() // CELL.width()) * (room.height() // CELL.height()) >= 20
    for name in ("ctrl_1.npy", "ctrl_2.npy"):
        click_result(desk, sheet, name)
        desk.xdotool("key", "Return")
        desk.until(lambda name=name: f"{name[:-4]} regions" in desk.viewer.layers)
        desk.finish()
        desk.click(desk.dock.regions.add)
        desk.paint((20, 120), (108, 170))
        click_tab(desk, "Batch")  # at once, while the correction is still being computed
    desk.click(batch.learn)
    desk.until(lambda: "3 segmented" in batch.status.text())
    print(desk.finish(batch), flush=True)

    click_result(desk, sheet, "drug_1.npy")
    desk.xdotool("key", "a")
    click_result(desk, sheet, "drug_3.npy")
    desk.xdotool("key", "x")
    desk.xdotool("type", "a bubble")
    desk.xdotool("key", "Return")
    desk.until(lambda: sum(one.mark is not None for one in sheet.reviews) == 2)
    assert batch.isVisible()
    print(make_report(desk, batch, ("fraction", "of region 3", "ctrl")), flush=True)


if __name__ == "__main__":
    try:
        main()
    except Exception:
        sys.excepthook(*sys.exc_info())
    os._exit(0)  # napari would ask whether to close
