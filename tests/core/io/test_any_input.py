"""Whatever a parser is given, it returns a result or raises InputError. The examples are the same in every run."""

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from parsers import PARSERS, outcome

from bandlock.core import InputError

AWKWARD = [
    "",
    "1e308",
    "-1e308",
    "nan",
    "0",
    "-1",
    "9" * 400,
    '"',
    ",",
    ";",
    "\n",
    "\0",
    "%",
    "null",
    "[]",
    "{}",
    "²",
    "<",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(AWKWARD) | st.text(max_size=6)), max_size=4
)


@pytest.mark.parametrize("name", PARSERS)
def test_each_sample_is_read(name, tmp_path):
    assert not isinstance(outcome(name, PARSERS[name].sample.encode(), tmp_path), InputError)


@pytest.mark.parametrize("name", PARSERS)
@settings(derandomize=True, max_examples=80, deadline=None, suppress_health_check=list(HealthCheck))
@given(edits=EDITS)
def test_an_edited_sample_is_read_or_refused_with_a_message(name, tmp_path, edits):
    text = PARSERS[name].sample
    for share, length, inserted in edits:
        start = int(share * len(text))
        text = text[:start] + inserted + text[start + length :]
    found = outcome(name, text.encode(), tmp_path)
    assert not isinstance(found, InputError) or str(found).endswith((".", "?"))


@pytest.mark.parametrize(
    ("name", "text"),
    [("manifest", "file,gain\n" + "€" * 100 + ",1\n"), ("gcps", "\0WGS84\n1 2 3 4 5 a.tif\n"), ("xmp", "<a²<²>")],
)
def test_what_fuzzing_has_found(name, text, tmp_path):
    found = outcome(name, text.encode(), tmp_path)
    assert isinstance(found, InputError) if name == "manifest" else found is not None
