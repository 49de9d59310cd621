"""Whatever a layer's fields are called and hold, a format gets what it can take. No QGIS."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spatial_disaggregation.core.files.field_rules import Field, format_of, guarded, lay_out

COLUMNS = {name: np.array([0.5]) for name in ("risk", "population", "population_share")}
STEMS = [
    "risk",
    "Risk",
    "population",
    "populat_in",
    "fid",
    "geom",
    "xmin",
    "=a",
    "é" * 32,
    "risk_in",
]
NAMES = st.builds(str.__add__, st.sampled_from(STEMS), st.text("_1aAÉ", max_size=2))


@given(
    st.lists(NAMES, max_size=25),
    st.sampled_from(["ESRI Shapefile", "GPKG", "CSV", "postgres", "GeoJSON"]),
)
def test_names_are_distinct_and_fit_and_each_change_is_noted(names, driver):
    target = format_of(driver)
    fields, notes = lay_out([Field(name, "text", [name]) for name in names], COLUMNS, target)
    found = [field.name for field in fields]
    assert len(set(map(str.lower, found))) == len(names) + len(COLUMNS)
    assert not set(map(str.lower, found)) & {*target.reserved, target.key}
    assert max(len(name.encode()) for name in found) <= (target.name_bytes or 99)
    assert found[len(names) :][:2] == ["risk", "population"]
    assert sum("is kept as" in note for note in notes) == sum(map(str.__ne__, names, found))


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers())
def test_a_number_is_never_guarded(number):
    assert guarded(str(number)) == str(number)


@given(st.sampled_from(["", " ", "\n"]), st.sampled_from("=+-@"), st.text())
def test_a_call_is_guarded_once(space, sign, rest):
    text = f"{space}{sign}SUM({rest}"
    assert guarded(text) == guarded(guarded(text)) == f"'{text}"


def test_a_stated_width_grows_or_goes_where_the_values_need_more():
    own = [
        Field("text", "text", ["long", None], width=3),
        Field("fits", "real", [1.25, None], width=5, decimals=2),
        Field("finer", "real", [1.255, None], width=5, decimals=2),
        Field("larger", "integer", [1234, None], width=3),
    ]
    fields, notes = lay_out(own, {}, format_of("postgres"))
    assert ([field.width for field in fields], notes) == ([4, 5, 0, 0], [])
