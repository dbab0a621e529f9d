"""Short files with few accents, on which a statistical guess at the encoding goes wrong."""

from pathlib import Path

import pytest
from support import DATA, FAULTS

import tickgrid
from mg_common.text import read_text_file

WORDS = ["Küche", "Größe", "España", "São João", "Cœur", "µs", "°C", "€/MWh", "MW²h", "kW·h"]
LAYOUTS = [
    "time_s,{} (kW)\n0,1\n",
    "name,c1\n{},20",
    "c1,name\n20,{}",
    "{}\n" + "".join(f"{row},{row % 7},\n" for row in range(200)),
    "0,1,\n" * 100_000 + "1,1,{}\n",
]
UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "utf-16-le", "utf-16-be"]


def read(data):
    Path("mine.txt").write_bytes(data)
    return read_text_file(Path("mine.txt"))


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
def test_every_name_and_unit_comes_back_and_only_a_code_page_gets_a_note(encoding):
    words = WORDS if encoding == "cp1252" else [*WORDS, "μs", "負荷", "Нагрузка"]
    for text in (layout.format(word) for layout in LAYOUTS for word in words):
        file = read(text.encode(encoding))
        assert (file.text, bool(file.notes)) == (text, encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "page"), [("Ping-Statistik für 192.0.2.7:", "850"), ("Síť;Výkon (kW);€", "1250")]
)
def test_a_file_that_cannot_be_windows_1252(text, page):
    file = read(text.encode(f"cp{page}"))
    assert file.text == text
    assert page in file.notes[0]


def test_an_empty_file_gets_one_message(caplog):
    with pytest.raises(tickgrid.InputError, match="the file is empty"):
        read(b"")
    assert not caplog.records


@pytest.mark.parametrize("text", ["BMS,load_kw\n0,1\n", "MZ1,load_kw\n0,1\n", "\x1b[32mok\n"])
def test_text_that_starts_like_a_binary_format_is_text(text):
    assert read(text.encode()).text == text


@pytest.mark.parametrize("encoding", ["cp932", "utf-16-le", "utf-8"])
def test_a_japanese_log_gives_its_delays_in_any_encoding(encoding):
    text = (DATA / "exports/windows_japanese.log").read_text("utf-16")
    Path("ping.log").write_text(text, encoding)
    scenario = tickgrid.load_scenario(
        FAULTS / "host.yaml", {"communication.delay_trace": "ping.log"}
    )
    assert scenario.communication.delay_trace.delay_ms == [10, 10.5, None, 11, None, 10]
