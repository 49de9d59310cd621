"""No message or name shows the password of a connection. No QGIS, and no server."""

import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatial_disaggregation.core.errors import InputError
from spatial_disaggregation.core.files.geodata.features import read_features
from spatial_disaggregation.core.files.geodata.rasters import FileRaster
from spatial_disaggregation.core.files.geodata.tables import read_table
from spatial_disaggregation.core.passwords import without_passwords


@given(st.text(" '\"\\=;&@/:*ab", min_size=1))
def test_a_quoted_password_goes_whole_and_nothing_else_does(password):
    quoted = password.replace("\\", "\\\\").replace("'", "\\'")
    shown = without_passwords(f"user='me' password='{quoted}' table=\"a\"")
    assert shown == without_passwords(shown) == "user='me' password=*** table=\"a\""


@pytest.mark.parametrize(
    "text",
    [
        "PG:dbname=wards password=sesame",
        "PG:dbname=wards password = 'open sesame",
        'dbname=wards password="open sesame" user=me',
        "MSSQL:database=wards;PWD={open sesame};UID=me",
        "MySQL:wards,user=me,password=sesame",
        "OCI:me/sesame@wards",
        "postgresql://me:ses@sesame@host/wards",
        "/vsicurl/https://host/wards.tif?a=1&X-Amz-Signature=sesame&b=2",
        "https://host/wards?key=sesame",
        "?layer=postgres:dbname%3Dwards%20password%3D'sesame'",
    ],
)
def test_other_spellings(text):
    assert "sesame" not in without_passwords(text)
    assert "wards" in without_passwords(text)


@pytest.mark.parametrize("text", ["C:/passwords/a.tif", "a.gpkg|layername=b", "key='id' a@b"])
def test_ordinary_text_stays(text):
    assert without_passwords(text) == text


@pytest.mark.parametrize("read", [read_features, read_table, FileRaster])
def test_a_source_that_cannot_be_read_is_named_without_it(tmp_path, read):
    source = f"{tmp_path}/dbname=wards password='open ses" + "ame' user=me"
    with pytest.raises(InputError, match="dbname=wards") as told:
        read(source)
    assert "sesame" not in "".join(traceback.format_exception(told.type, told.value, told.tb))
