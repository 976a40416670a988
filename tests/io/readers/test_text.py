import locale
import os
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certune import limits
from certune.errors import InputError
from certune.io.readers.text import read_text

TEXT = "# Größe\nk = –1\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("text", [TEXT, "1", "# 一行列\n1 2\n"])
def test_unicode_with_or_without_a_mark(tmp_path, text, encoding, mark):
    (tmp_path / "f").write_bytes((mark + text).encode(encoding))
    assert read_text(tmp_path / "f") == text


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("cp1252"),
        "# Größe\n".encode("cp1252") + "k = –1\n".encode(),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_legacy_code_pages_and_line_ends(tmp_path, monkeypatch, data):
    monkeypatch.setattr(locale, "getencoding", lambda: "utf-8")
    (tmp_path / "f").write_bytes(data)
    assert read_text(tmp_path / "f") == TEXT


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp1251", "ток"), ("cp1250", "řízení"), ("cp932", "表示")]
)
def test_a_code_page_is_never_guessed_in_silence(tmp_path, monkeypatch, caplog, code_page, name):
    text = f'dt = 0\nu = "{name}"\n'
    (tmp_path / "f").write_bytes(text.encode(code_page))
    monkeypatch.setattr(locale, "getencoding", lambda: code_page)
    assert read_text(tmp_path / "f") == text
    assert f"Read as {code_page}, line 2 is 'u = \"{name}\"'" in caplog.text
    monkeypatch.setattr(locale, "getencoding", lambda: "utf-8")
    read_text(tmp_path / "f")
    assert "encoding is unsure. Read as Windows-1252, line 2" in caplog.text


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04", "workbook"), (bytes(64), "binary"), (TEXT.encode("utf-16")[:-1], "damaged")],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "no such file"), (".", "is a folder"), ("a\0", "null"), ("a" * 999, "too long")],
    ids=["absent", "folder", "null", "long"],
)
def test_bad_names(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


@pytest.mark.skipif(os.name != "posix", reason="needs named pipes")
def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "f")
    with pytest.raises(InputError, match="pipe or device"):
        read_text(tmp_path / "f")


def test_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 3)
    (tmp_path / "f").write_text("1234")
    with pytest.raises(InputError, match="above the limit of 3"):
        read_text(tmp_path / "f")


def test_any_bytes_give_text_or_a_refusal(tmp_path):
    @settings(derandomize=True, deadline=None, max_examples=150)
    @given(st.sampled_from([b"", b"\xff\xfe", b"\0\0\xfe\xff", b"a\0"]), st.binary())
    def check(start, rest):
        (tmp_path / "f").write_bytes(start + rest)
        with suppress(InputError):
            assert b"\r" not in read_text(tmp_path / "f").encode()

    check()
