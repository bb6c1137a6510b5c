"""Reads exported files back."""

import csv
import io
import re
import zipfile
from html.parser import HTMLParser

from station.messages import to_message
from station.v1.report_pb2 import ExportRequest


def export(driver, file_format="", **subject):
    request = to_message(ExportRequest, {**subject, "format": file_format})
    return b"".join(piece.data for piece in driver.rpc.Export(request))


def csv_rows(data):
    assert data.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def unzip(data):
    with zipfile.ZipFile(io.BytesIO(data)) as bundle:
        return {name: bundle.read(name) for name in bundle.namelist()}


class Page(HTMLParser):
    """A document's visible text, its tags and attributes, and the cells of each table row."""

    def __init__(self, data):
        super().__init__()
        self.tags, self.attributes, self._rows, self._text, self._cell = [], [], [], [], None
        self.feed(re.sub(r"<style.*?</style>", "", data.decode(), flags=re.DOTALL))
        self.text = " ".join("".join(self._text).split())
        self.rows = [[" ".join("".join(cell).split()) for cell in row] for row in self._rows]

    def rows_of(self, first):
        return [row for row in self.rows if row[0].startswith(first)]

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag == "tr":
            self._rows.append([])
        if tag in ("td", "th"):
            self._cell = []
            self._rows[-1].append(self._cell)
        if tag in ("br", "td", "th", "p", "dd", "div"):
            self.handle_data(" ")

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._cell = None

    def handle_data(self, data):
        self._text.append(data)
        if self._cell is not None:
            self._cell.append(data)
