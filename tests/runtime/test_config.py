"""Flags, the environment and the YAML file."""

import pytest
from msgspec.structs import asdict

from service import config, wiring
from service.auth.app_clients import ClientSection
from service.enforcement.authzen.subject_types import AuthzenSection
from service.quotas import QuotasSection
from service.runtime.data_folder import read_line
from service.runtime.spellings import placeholders
from service.runtime.startup import CannotStart


@pytest.fixture(autouse=True)
def no_settings_in_the_environment(monkeypatch):
    for key in (*config.Config.__struct_fields__, "config"):
        monkeypatch.delenv(f"GRANTLOG_{key.upper()}", raising=False)


def load(folder, content, **flags):
    (folder / "grantlog.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    loaded = config.load(str(folder / "grantlog.yaml"), flags)
    wiring.validate(loaded)
    return loaded


def test_a_flag_beats_the_environment_which_beats_the_file(folder, monkeypatch):
    monkeypatch.setenv("GRANTLOG_LISTEN", "[::1]:2")
    monkeypatch.setenv("GRANTLOG_WORKERS", "2")
    loaded = load(folder, "listen: 127.0.0.1:1\nworkers: 1\ndata-dir: there", workers=3, listen=None)
    assert (loaded.address, loaded.workers, loaded.data_dir) == (("::1", 2), 3, "there")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_are_read_as_editors_save_them(folder, encoding):
    assert load(folder, "data_dir: données\r\napps:\r\n  42: {}\r\n".encode(encoding)).data_dir == "données"
    (folder / "admin.key").write_bytes("a-key\r\n".encode(encoding))
    assert read_line(folder / "admin.key") == "a-key"


def test_choices_switches_and_numbers_are_read_however_they_are_spelt(folder, monkeypatch):
    monkeypatch.setenv("GRANTLOG_NOTIFY", "Off")
    app = "{client_id: INFO, authzen: {subject_types: {Device: Thing}}, quotas: {rules: '100'}}"
    loaded = load(folder, f"log_level: INFO\nkafka_sasl_mechanism: scram-sha-256\napps: {{demo: {app}}}")
    assert (loaded.log_level, loaded.kafka_sasl_mechanism, loaded.notify) == ("info", "SCRAM-SHA-256", False)
    assert loaded.sections(AuthzenSection)["demo"].authzen.subject_types == {"Device": "thing"}
    assert loaded.sections(QuotasSection)["demo"].quotas.rules == 100
    assert loaded.sections(ClientSection)["demo"].client_id == "INFO"
    monkeypatch.setenv("GRANTLOG_LOG_LEVEL", "WARN")
    assert load(folder, "").log_level == "warning"


def test_a_variable_that_nothing_fills_in_is_found(folder):
    loaded = load(folder, "admin_key: ${ADMIN_KEY}\nkafka_password: pa$SWORD\napps: {demo: {superAdmins: [a, $ROOT]}}")
    assert list(placeholders(asdict(loaded))) == ["admin_key", "apps.demo.superAdmins[1]"]


def test_an_app_may_be_named_without_any_key(folder):
    assert load(folder, "apps:\n  demo:\n    # client_id: old").apps == {"demo": {}}


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("lisen: x", "unknown key lisen; did you mean listen"),
        ("LOG_LEVEL: info", "did you mean log_level"),
        ("log_level: trace", "log_level: must be one of debug, error, info, warning"),
        ("listen: 8080", "listen must be HOST:PORT"),
        ("kafka_password: 0123", "kafka_password: must be text; if it is, put it in quotes"),
        ("apps: {demo: {emqx: {stored-sessions: true}}}", "apps.demo.emqx: .* did you mean stored_sessions"),
        ("```yaml\nworkers: 1\n```", "line 1: a Markdown code fence"),
        ("workers: many", "`workers`"),
        ("workers: 1\nworkers: 2", "line 2: workers is given twice"),
        ("admin_key: 'hunter2", "line 1"),
        ("database-url:\nworkers: 1", "database_url has no value"),
        ("data-dir: a\ndata_dir: b", "data_dir is given twice"),
        ("workers:\xa01\nadmin_key: hunter2", "line 1 has a tab or a no-break space"),
        ("- a list", "must hold keys and values"),
        ("data_dir: données".encode("cp1252"), "not text in UTF-8"),
        ("apps: {demo: {superAdmin: []}}", "apps.demo: unknown key superAdmin; did you mean superAdmins"),
        ("tls_cert: cert.pem", "both tls_cert and tls_key"),
    ],
)
def test_a_mistake_is_named(folder, content, said):
    with pytest.raises(CannotStart, match=said) as refused:
        load(folder, content)
    assert "hunter2" not in str(refused.value)
