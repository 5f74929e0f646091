"""What the recorder does to a release. Each dialect has an app of its own."""

from types import SimpleNamespace

from tests.released.recorder import ADMIN_KEY
from tests.released.story import audit, dotide, easemob, enforcement, feeds, kii, native, urbs, yunba

START = 1_748_779_200  # 2025-06-01T12:00:00Z
APPS = ("shop", "mqtt", "past", "hooked", "kii", "chat", "sensors", "push", "rollout")
SETTINGS = {
    "admin_key": ADMIN_KEY,
    "encryption_key": "released-encryption-key-0123456789",
    "allow_hook_network": ["127.0.0.1/32"],
    "kafka": "<<kafka>>",
    "apps": {"hooked": feeds.SETTINGS, "sensors": dotide.SETTINGS, "rollout": urbs.SETTINGS},
}
_CHAPTERS = (native, enforcement, feeds, kii, easemob, dotide, yunba, urbs, audit)


async def tell(recorder):
    """Returns what a client would have kept: secrets, IDs and positions."""
    kept = SimpleNamespace(apps=APPS)
    for chapter in _CHAPTERS:
        await chapter.tell(recorder, kept)
        recorder.wait(60)
    return kept


async def reopen(recorder, kept):
    """The audit comes first, since it reads the log as it was stored. The last chapter lets the deadlines pass."""
    for chapter in reversed(_CHAPTERS):
        await chapter.reopen(recorder, kept)
