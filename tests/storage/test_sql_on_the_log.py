"""Few modules know the log's table, so that its columns and indexes can change."""

import re

from tests.harness.processes import ROOT

ALLOWED = (
    "grantlog/storage/",
    "grantlog/integrity/",
    "projections/past/",
    "projections/queries/event_search.py",
    "projections/urbs/history.py",
    "hooks/delivery/selection.py",
    "service/runtime/keys.py",  # It asks only whether the table is empty, before there is a store.
)
ON_THE_LOG = re.compile(r"grantlog_events|notification_id|SELECT_RECORDS|store\.select\(")


def test_no_other_module_holds_sql_on_the_log():
    files = [file for name in ("grantlog", "projections", "hooks", "service") for file in (ROOT / name).rglob("*.py")]
    holders = [file.relative_to(ROOT).as_posix() for file in files if ON_THE_LOG.search(file.read_text())]
    assert [name for name in holders if not name.startswith(ALLOWED)] == []
    assert [place for place in ALLOWED if not any(name.startswith(place) for name in holders)] == []
