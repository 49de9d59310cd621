"""The manual as the Help buttons open it, and the models in the toolbox."""

import re
import zipfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import urljoin, urlparse
from urllib.request import url2pathname

import pytest
from conftest import ROOT
from qgis.core import QgsApplication

from spatial_disaggregation.algorithms.manual import pages
from spatial_disaggregation.tools.build_zip import build_zip


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.text, self.links, self.ids = "", [], {""}
        self.feed(markup[markup.index("</nav>") :])

    def handle_starttag(self, tag, attributes):
        self.text += " "
        self.links += [value for name, value in attributes if name in ("href", "src")]
        self.ids |= {value for name, value in attributes if name == "id"}

    def handle_data(self, data):
        self.text += data


def assert_leads_somewhere(url):
    parts = urlparse(url)
    file = Path(url2pathname(parts.path))
    assert parts.scheme == "file" and file.is_file(), url
    if file.suffix == ".html":
        assert parts.fragment in Page(file.read_text(encoding="utf-8")).ids, url


def test_every_link_in_the_zip_works_offline(tmp_path):
    with zipfile.ZipFile(build_zip(tmp_path)) as archive:
        archive.extractall(tmp_path)
    files = list(tmp_path.glob("*/docs/*.html"))
    assert len(files) == len(list(ROOT.glob("docs/*.md"))) + 1
    for file in files:
        for link in Page(file.read_text(encoding="utf-8")).links:
            if not link.startswith("https://"):
                assert_leads_somewhere(urljoin(file.as_uri(), link))


def test_no_word_of_the_manual_is_lost():
    made = pages(ROOT)
    for file in ROOT.glob("docs/*.md"):
        unseen = r"<!--.*-->|!\[.*\]\(.*\)|(?<=\])\([^)\s]*\)|```\w*|(?m:^\d+\. )"
        words = re.findall(r"\w+", re.sub(unseen, " ", file.read_text(encoding="utf-8")))
        assert re.findall(r"\w+", Page(made[f"{file.stem}.html"]).text) == words, file


def test_markdown_becomes_markup_and_the_rest_stays_text(tmp_path):
    text = "# A\n\n| a | b |\n| --- | --- |\n| `x|*y*` | <5 |\n\n- **one**\n  more\n- *two*\n"
    (tmp_path / "README.md").write_text(text)
    page = pages(tmp_path)["index.html"]
    assert "<td><code>x|*y*</code></td><td>&lt;5</td>" in page
    assert "<ul><li><b>one</b>\n  more\n</li><li><i>two</i>\n</li></ul>" in page


@pytest.mark.parametrize("provider", ["ssd", "ssdmodels"])
def test_help_buttons_lead_to_the_manual_also_in_a_copy_of_the_source(qgis, provider):
    algorithms = QgsApplication.processingRegistry().providerById(provider).algorithms()
    assert algorithms
    for algorithm in algorithms:
        assert_leads_somewhere(algorithm.helpUrl())
