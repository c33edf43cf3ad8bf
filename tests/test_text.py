import pytest

from lotwise.text import SPELL_OUT, percent


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0.0745, "7.45%"),
        (2e-6, "0.0002%"),
        (8.86e-9, "<0.0001%"),
        (-8.86e-9, ">-0.0001%"),
        (1e-15, "0%"),
        (None, "–"),
    ],
)
def test_a_percentage_has_no_exponent(share, text):
    assert percent(share) == text


def test_only_what_a_code_page_lacks_is_spelt_out():
    text = "Σ q² ≤ λ − Δ ≥ é č 倉"
    assert text.encode("cp1252", SPELL_OUT).decode("cp1252") == "sum q² <= lambda - Delta >= é c ?"
    assert text.encode("ascii", SPELL_OUT) == b"sum q^2 <= lambda - Delta >= e c ?"
