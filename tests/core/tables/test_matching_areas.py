"""Which area a row is of: names, labels, longer codes and namesakes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from surveillance import (
    CASES,
    CODES,
    MONTHS,
    NAMES,
    TOTALS,
    assert_cases,
    assert_warns,
    by_month,
    joined,
    notes_of,
)

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.tables.areas.coded import match_column
from spatial_disaggregation.core.tables.codes import match_codes


def totals(codes, own=CODES, **settings):
    return joined("code,cases", list(zip(codes, TOTALS.tolist())), own, **settings)


def test_names_match_without_accents_or_punctuation():
    pairs = {
        **{"Şanlıurfa": "SANLIURFA", "İzmir": "Izmir", "Łódź": "Lodz", "Tromsø": "Tromso"},
        **{"Đắk Lắk": "Dak Lak", "München": "Muenchen", "Gießen": "GIESSEN", "Ærø": "Aero"},
        **{"St. Mary’s": "St Marys", "Hawaiʻi": "Hawai'i", "Tyne & Wear": "Tyne and Wear"},
        **{"Αθήνα": "ΑΘΗΝΑ", "Ilu Odo/Ota": "Ilu-Odo Ota"},
    }
    for own, theirs in ((pairs, pairs.values()), (pairs.values(), pairs)):
        found = totals(theirs, list(own))
        assert_cases(found, TOTALS[: len(pairs)])
    assert "'Łódź' to 'Lodz'" in notes_of(found)


def test_accents_that_tell_areas_apart_are_kept():
    own = ["Paraná", "Parana", "ตาก", "São José"]
    assert match_codes(own, ["PARANÁ", "parana", "Pa-rana", "ต่าก"])[0].tolist() == [0, 1, -1, -1]
    found = totals([*own, "Sao Jose"], own)
    np.testing.assert_array_equal(found.columns["cases"], TOTALS[:4])
    assert_warns(found, "no polygon", "'Sao Jose'")


@pytest.mark.parametrize(
    "label",
    [
        *("{code} {name}", "{name} {code}", "{name} ({code})", "[{code}] {name}", "{code}: {name}"),
        *("{code}-{name}", "{name}_{code}", "A,NR,{code}", "x|{code}|{name}", "{code}{name}"),
        *("{code}{digit}", "0500000US{code}", "BR{code}", "76{code}", "{code}000"),
        *("{code}{digit} {name}", "Ward {digit} ({code})"),
    ],
)
def test_a_code_inside_a_label_or_a_longer_code(label):
    longer = [
        label.format(code=code, name=name, digit=k * 7 % 10)
        for k, (code, name) in enumerate(zip(CODES, NAMES))
    ]
    for found in (totals(longer), totals(CODES, longer)):
        assert_cases(found, TOTALS)
        assert f"'{longer[0]}'" in notes_of(found)


@pytest.mark.parametrize(
    "label", ["{code} {name}", "{name} County", "{name}, AL", "{name} (x{code})"]
)
def test_a_name_inside_a_label(label):
    labels = [label.format(code=code, name=name) for code, name in zip(CODES, NAMES)]
    assert_cases(totals(labels, NAMES), TOTALS)


def test_a_label_on_one_side_and_a_check_digit_on_the_other():
    own = [f"{code}{k % 7}" for k, code in enumerate(CODES)]
    labels = [f"{code} {name.upper()}" for code, name in zip(CODES, NAMES)]
    rows = [*zip(labels, TOTALS.tolist()), ("Total", int(TOTALS.sum())), ("Source: a register", "")]
    assert_cases(joined("code,cases", rows, own), TOTALS)


@pytest.mark.parametrize("period", [None, "month"])
@pytest.mark.parametrize("longer_own", [True, False])
def test_both_lengths_in_different_years(period, longer_own):
    longer = [f"{code}{k % 7}" for k, code in enumerate(CODES)]
    rows = by_month(CASES[:, :1], CODES, [2019]) + by_month(CASES[:, 1:], longer, [2020])
    found = joined("code,month,cases", rows, longer if longer_own else CODES, period_field=period)
    assert_cases(found, CASES[:, :2] if period else CASES[:, :2].sum(axis=1))


@pytest.mark.parametrize(
    ("theirs", "own"),
    [
        ([f"{CODES[k // 2]}{k % 2}" for k in range(16)], CODES),
        (CODES, [f"{CODES[k // 2]}{k % 2}" for k in range(16)]),
        ([code.replace("31", "32", 1) for code in CODES], CODES),
        ([f"{name}, AR" for name in NAMES], [f"{name}, AL" for name in NAMES]),
        ([f"0100{k}" for k in range(1, 10)], [str(k) for k in range(1, 17)]),
    ],
    ids=["parts", "wholes", "another state", "its namesakes", "small numbers"],
)
def test_codes_that_only_look_alike_are_refused(theirs, own):
    with pytest.raises(InputError, match="No code in"):
        totals(theirs, own)


def test_one_stray_is_not_matched_by_a_part():
    found = totals([*NAMES[:15], f"West {NAMES[15]}"], NAMES)
    assert np.isnan(found.columns["cases"][15])
    assert np.isnan(totals([*CODES[:15], f"{CODES[15]}7"]).columns["cases"][15])


CODE_LISTS = st.lists(st.text("0123 a,(", min_size=1, max_size=6), unique=True, max_size=9)


@given(CODE_LISTS, CODE_LISTS)
def test_any_codes_are_matched_or_not(own, theirs):
    own = list(dict.fromkeys(code.strip() for code in own)) or ["a"]
    found = match_column(own, theirs)
    for code, place in zip(theirs, found.code):
        assert -2 <= place < len(own)
        assert not code.strip() or code.strip() not in own or own[place] == code.strip()


def test_packed_keys_are_columns_of_their_own():
    field = r"unit,sex,geo\TIME_PERIOD"
    rows = [
        [f"{unit},{sex},{code}", count if unit == "NR" else 1.5]
        for code, cases in zip(CODES, CASES.tolist())
        for unit in ("NR", "RT")
        for sex, count in zip("FMT", [*cases[:2], sum(cases[:2])])
    ]
    settings = {"table_id_field": field}
    with pytest.raises(InputError, match="'unit'.*'RT'.*TABLE_FILTER"):
        joined([field, "cases"], rows, **settings)
    found = joined([field, "cases"], rows, table_filter="unit=NR", **settings)
    assert_cases(found, CASES[:, :2].sum(axis=1))


SHARED = [*NAMES[:14], *NAMES[:2]]
STATES = ["North"] * 8 + ["South"] * 8


def by_state(states=STATES, names=SHARED):
    return [
        [state, *row] for k, state in enumerate(states) for row in by_month(CASES[[k]], [names[k]])
    ]


@pytest.mark.parametrize("areas", [8, 16])
@pytest.mark.parametrize(("ours", "theirs"), [("state", "state"), ("upper", "larger")])
def test_namesakes_are_told_apart_where_both_sides_show_how(areas, ours, theirs):
    fields, layer = f"{theirs},code,month,cases", {ours: STATES[:areas]}
    for chosen in ({}, {"parent_field": ours, "table_parent_field": theirs}):
        found = joined(fields, by_state(), SHARED[:areas], layer, **chosen)
        np.testing.assert_array_equal(found.columns["cases"], TOTALS[:areas])
        assert len(found.run_log.warnings) == (areas == 8)
    assert ("South: Upper Ash" in found.unmatched["code"]) == (areas == 8)


@pytest.mark.parametrize("label", ["{}, {}", "{} ({})", "{} County, {}"])
def test_namesakes_whose_state_is_in_their_label(label):
    found = totals(list(map(label.format, SHARED, STATES)), SHARED, layer={"state": STATES})
    assert_cases(found, TOTALS)


def test_a_state_that_tells_only_strays_apart_is_no_gap():
    states = ["North"] * 12 + ["South"] * 4
    rows = by_state(states, CODES) + [
        [state, "0", MONTHS[0], k] for k, state in enumerate(STATES[7:9])
    ]
    [warning] = joined("state,code,month,cases", rows).run_log.warnings
    assert "no polygon" in warning


def test_codes_that_are_unique_only_in_their_state():
    codes = [f"{k % 8 + 1:03}" for k in range(16)]
    rows = by_state([1] * 8 + [2] * 8, list(map(int, codes)))
    layer = {"STATEFP": ["01"] * 8 + ["02"] * 8}
    assert_cases(joined("state,code,month,cases", rows, codes, layer), TOTALS)


@pytest.mark.parametrize("field", ["state", "larger"])
def test_namesakes_that_only_one_side_shows(field):
    in_table = joined(f"{field},code,month,cases", by_state(), SHARED[:8])
    assert_warns(in_table, f"'{field}'", "'Upper Ash'", "TABLE_PARENT_FIELD")
    rows = by_month(CASES[:14], SHARED)
    assert_warns(joined("code,month,cases", rows, SHARED, {field: STATES}), f"'{field}'", "merged")


def test_what_is_no_namesake():
    layer = {"state": STATES[:15] + STATES[:1], "name": NAMES, "kind": ["main"] * 14 + ["isle"] * 2}
    rows = by_state(STATES[:15], CODES)
    assert_cases(joined("state,code,month,cases", rows, CODES[:15] + CODES[:1], layer), TOTALS[:15])
    moved = [
        ["South" if k < 3 else row[0], *row[1:]] for k, row in enumerate(by_state(names=CODES))
    ]
    for known in (None, {"state": STATES}):
        assert_cases(joined("state,code,month,cases", moved, layer=known), TOTALS)


def test_parents_that_do_not_agree_are_refused():
    with pytest.raises(InputError, match="'North'.*'N'"):
        layer = {"state": [state[0] for state in STATES]}
        joined("state,code,month,cases", by_state(), SHARED, layer, parent_field="state")
