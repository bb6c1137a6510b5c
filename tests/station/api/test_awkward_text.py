import json
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from station.simulation.files import starter_text

AWKWARD = [
    "say \"hi\" and 'bye'",
    "<script>alert(1)</script>&amp;",
    "x'); DROP TABLE results; --",
    "100%_?*[a]",
    "A;*RST;:OUTP ON",
    '#15ab,c";*RST',
    "../../up/one",
    "C:\\temp\\new\\",
    "NUL",
    "=1+1",
    "{0} %s ${HOME} {{7*7}} [red]",
    "Größe-Ω-滤波器-🙂",
    # One letter, composed and decomposed: two serials.
    "\u00e9",
    "e\u0301",
    "007",
    "7",
    "null",
    "ü" * 64,
]
# Each kind of trouble, in one name.
NAME = "../a\\b \"c\" 'd' <e>&;*RST; --%s {f} Ω滤🙂"


def test_awkward_serials_reach_the_handler_and_come_back_unchanged(site, api, transport):
    site.finish(api.call("SubmitLot", lot_id=transport, recipe="demo", serials=AWKWARD)["lot"]["run_id"])
    assert [result["serial"] for result in api.call("ListResults", lot_id=transport)["results"]] == AWKWARD
    assert [result.serial for result in site.events("result") if result.lot_id == transport] == AWKWARD
    for serial in AWKWARD:
        found = api.call("ListResults", lot_id=transport, serial=serial)["results"]
        assert [result["serial"] for result in found] == [serial]
    # Each serial has a true DUT of its own, so the handler was asked for the right one.
    assert max(site.error(result) for result in site.client.results(lot_id=transport)) < 0.01
    assert not site.events("retry")


def test_awkward_lot_ids_and_request_ids_come_back_unchanged(site, paused, api, transport):
    http = site.connect("http")
    for name in (f"{name}{transport}" for name in AWKWARD[:-1]):
        assert (
            api.call("SubmitLot", request_id=name, lot_id=name, recipe="demo", serials=["1"])["lot"]["id"]
            == name
        )
        assert api.call("GetLot", lot_id=name)["lot"]["id"] == name
        assert (
            json.loads(http.fetch("GET", f"/v1/GetLot?lot_id={quote(name, safe='')}")[1])["lot"]["id"] == name
        )
        audited = site.events("command")[-1]
        assert (audited.request_id, json.loads(audited.arguments)["lot_id"]) == (name, name)


def test_an_awkward_recipe_name_runs_and_becomes_no_path(site, api, transport):
    name, folder = NAME + transport, site.station.config.data_dir
    files = set(folder.parent.glob("*")) | set((folder / "recipes").rglob("*"))
    api.call("PutDocument", kind="DOCUMENT_KIND_RECIPE", name=name, text=starter_text("demo.toml"))
    site.finish(api.call("SubmitLot", lot_id=name, recipe=name, serials=[name])["lot"]["run_id"])
    (result,) = api.call("ListResults", lot_id=name)["results"]
    assert (result["lot_id"], result["recipe"], result["serial"]) == (name, name, name)
    assert name in [recipe["recipe"] for recipe in api.call("GetStatus")["status"]["recipes"]]
    assert set(folder.parent.glob("*")) | set((folder / "recipes").rglob("*")) == files
    file_name = site.connect("grpc").call("Export", lot_id=name, format="EXPORT_FORMAT_CSV")["file_name"]
    assert not set(file_name) & set('/\\:*?"<>|')
    assert not file_name.startswith(".")
    metrics = text_string_to_metric_families(site.connect("http").fetch("GET", "/metrics")[1])
    assert name in {sample.labels.get("recipe") for family in metrics for sample in family.samples}


@pytest.mark.parametrize(
    "text", ["a\nb", "a\r", "a\tb", "a\0", "\x1b[2J", "a\u200bb", "a\u202e", " a", "ü" * 65]
)
def test_text_that_cannot_be_seen_or_is_too_long_is_refused_by_its_field(api, text):
    lot = {"lot_id": "refused", "recipe": "demo", "serials": ["1"]}
    for field, value in (("lot_id", text), ("recipe", text), ("serials", [text]), ("request_id", text)):
        refusal = api.refusal("SubmitLot", **lot | {field: value})
        assert (refusal.reason, str(refusal).startswith(field)) == ("INVALID_INPUT", True)
        assert str(refusal).isprintable()
