import pytest
import yaml

from service import config, wiring
from service.auth.sign_on.settings import sign_on_of
from service.runtime.startup import CannotStart

ADMINS = {"groups": ["platform"], "right": "admin"}
SOUND = {"url": "https://grantlog.test/", "issuer": "https://id.test", "client_id": "grantlog", "rights": [ADMINS]}


def loaded(tmp_path, sign_on):
    (file := tmp_path / "grantlog.yaml").write_text(yaml.safe_dump({"sign_on": sign_on}))
    wiring.validate(found := config.load(str(file), {}))
    return sign_on_of(found)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"url": "http://grantlog.test"}, "url must be an https URL"),
        ({"url": "https://grantlog.test/#/"}, "no query or fragment"),
        ({"issuer": "http://id.test"}, "issuer must be an https URL"),
        ({"algorithms": ["none"]}, "algorithms must be some of"),
        ({"algorithms": ["HS256"]}, "algorithms must be some of"),
        ({"session_seconds": 0}, "session_seconds"),
        ({"secret": "x"}, "unknown key secret"),
        ({"rights": []}, "rights"),
        ({"rights": [{"right": "admin"}]}, "give groups or emails"),
        ({"rights": [ADMINS | {"apps": ["demo"]}]}, "takes no apps"),
        ({"rights": [ADMINS | {"right": "manage"}]}, "manage needs apps"),
        ({"rights": [ADMINS | {"right": "app"}]}, "right"),
        ({"rights": [ADMINS | {"right": "audit", "apps": ["shop-*"]}]}, "letters, digits"),
        ({"rights": [ADMINS | {"groups": "platform"}]}, "groups"),
        ({"rights": [ADMINS | {"emails": ["*@example.org"]}]}, "whole addresses"),
        ({"rights": [ADMINS | {"emails": ["example.org"]}]}, "whole addresses"),
    ],
)
def test_a_doubtful_setting_stops_the_start(tmp_path, change, complaint):
    with pytest.raises(CannotStart, match=f"sign_on[:.].*{complaint}"):
        loaded(tmp_path, SOUND | change)


def test_the_secret_may_come_from_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("GRANTLOG_SIGN_ON_CLIENT_SECRET", "hush\n")
    settings = loaded(tmp_path, SOUND)
    assert (settings.client_secret, settings.redirect_uri) == ("hush", "https://grantlog.test/console/")
    assert "hush" not in repr(settings)
