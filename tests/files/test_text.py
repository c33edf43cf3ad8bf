import pytest

from lotwise.errors import InputError
from lotwise.files.text import decode, read_text

TEXT = "item,demand\nCafé Müller,5\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = tmp_path / "a.csv"
    path.write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("text", "page"),
    [
        (TEXT, "cp1252"),
        ("товар;спрос\nМолоко свежее;5\nХлеб белый;7\nСахар;9\n", "cp1251"),
        ("品目,需要\nりんごジュース,5\nみかんの缶詰,7\n", "cp932"),
    ],
)
def test_a_guessed_code_page_is_told(text, page):
    found, notes = decode(text.encode(page), "a.csv")
    assert found == text
    assert page in notes[0]


def test_a_stated_encoding_is_no_guess():
    assert decode("Łódź".encode("cp1250"), "a.csv", "cp1250") == ("Łódź", [])


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1", None, "binary"),
        (b"a", "klingon", "unknown encoding"),
        (b"a\n\xe9", "utf-8", "line 2"),
        (TEXT.encode() + b"Cr\xe8me,7\n", None, "line 3: byte 0xe8"),
    ],
)
def test_undecodable(data, encoding, message):
    with pytest.raises(InputError, match=message):
        decode(data, "a.csv", encoding)


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "items.csv").write_text("12345")
    with pytest.raises(InputError, match=r'no such file\. Did you mean "items\.csv"'):
        read_text(tmp_path / "item.csv")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="too large"):
        read_text(tmp_path / "items.csv", max_bytes=4)
