import gzip

import pytest

from curvewatch.formats.errors import FormatError, TooLarge
from curvewatch.formats.text import decode_text, gunzip

TEXT = '{"filter": "Kühler – Größe 5 °C", "x": 1}\n'
ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 utf-32-le utf-32-be cp1252"


@pytest.mark.parametrize("encoding", ENCODINGS.split())
def test_text_comes_back_from_every_usual_encoding(encoding):
    assert decode_text(TEXT.encode(encoding)) == TEXT


def test_one_stray_byte_does_not_garble_the_rest():
    assert decode_text("泵 Kühler ".encode() + b"caf\xe9") == "泵 Kühler café"


@pytest.mark.parametrize(
    ("name", "encoding"), [("насос", "cp1251"), ("水泵", "gbk"), ("ポンプ", "cp932")]
)
def test_other_code_pages_are_refused_rather_than_garbled(name, encoding):
    with pytest.raises(FormatError, match=r"line 2 .* save it as UTF-8"):
        decode_text(f'{{\n"filter": "{name}"}}'.encode(encoding))


def test_damaged_utf16_is_named():
    with pytest.raises(FormatError, match="UTF-16"):
        decode_text(TEXT.encode("utf-16")[:-1])


def test_gunzip_joins_members_up_to_the_limit():
    packed = gzip.compress(b"abc") + gzip.compress(b"def")
    assert gunzip(packed, 6) == b"abcdef"
    with pytest.raises(TooLarge, match="5 bytes"):
        gunzip(packed, 5)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"plain", "does not start like"),
        (gzip.compress(b"abc" * 100)[:-5], "cut short"),
        (gzip.compress(b"abc")[:-8] + bytes(8), "damaged"),
    ],
    ids=["plain", "short", "checksum"],
)
def test_gunzip_names_the_damage(data, cause):
    with pytest.raises(FormatError, match=cause):
        gunzip(data, 1000)
