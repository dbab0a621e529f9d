import pytest

pytest.importorskip("PyQt5.QtWidgets", reason="needs Qt's system libraries", exc_type=ImportError)


def test_the_panel_fits_the_window_that_rqt_opens(monkeypatch):
    import pyqtgraph

    from mg_analysis.panel.controls import offer
    from mg_analysis.panel.widget import Panel
    from mg_common.ros.session import session

    monkeypatch.setenv("ROS_DOMAIN_ID", "0")  # or the session would leave it set
    application = pyqtgraph.mkQApp()
    with session():
        panel = Panel()
        panel.shut_down()
    panel.resize(600, 400)  # 600 by 450, less rqt's own bars
    panel.show()
    panel.controls.show()  # as when a run appears
    offer(panel.controls.link, ["village–workshop"])
    panel.tabs.setCurrentIndex(1)
    application.processEvents()
    assert (panel.width(), panel.height()) == (600, 400)
    assert panel.controls.link.width() >= panel.controls.link.sizeHint().width()
    for plot in panel.plots.ci.items:
        assert plot.sceneBoundingRect().contains(plot.titleLabel.item.sceneBoundingRect())
    assert panel.plots.isVisible()
    assert not panel.units.isVisible()
    panel.resize(1280, 720)
    application.processEvents()
    assert panel.units.isVisible()
    assert panel.plots.isVisible()
    panel.close()


def test_a_table_cuts_no_text_short_and_a_label_takes_no_markup():
    import pyqtgraph

    from mg_analysis.panel.bars import Label
    from mg_analysis.panel.links import LinkTable

    application = pyqtgraph.mkQApp()
    table = LinkTable()
    table.resize(300, 200)
    table.show()
    table.refresh({("a_unit_with_a_very_long_name", "and_another_one"): ("silent", None)})
    application.processEvents()
    assert table.columnWidth(0) > table.fontMetrics().horizontalAdvance(table.item(0, 0).text())
    assert table.horizontalScrollBar().maximum() > 0
    table.close()
    plain, marked = Label(), Label()
    plain.setText("x")
    marked.setText("<b>x</b>")
    assert marked.sizeHint().width() > 3 * plain.sizeHint().width()
