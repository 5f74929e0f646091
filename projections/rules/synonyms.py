"""Questions that stand for others: Yunba's names for actions, and `/users/me` in an app with an `org`.

A rule may name `publish2` or `/users/me` as such, so both readings count. A grant for either allows, and a deny of
either refuses.
"""

from msgspec.structs import replace

from grantlog import names
from grantlog.names import paths, spellings
from grantlog.names.topics import OPERATIONS
from projections.questions import Question, read_presence_suffix
from projections.views.app_view import AppView

_USERS, _ME = "users", "me"


def action_meant(question: Question) -> str:
    return OPERATIONS.get(question.action, {}).get(question.kind, question.action)


def says_me(app: AppView, question: Question) -> bool:
    """Whether it is about `/users/me` or a path below, and that is the caller."""
    if question.kind != "path" or app.settings.org is None:
        return False
    first = question.name.split("/", 3)[1:3]
    return first[1:] == [_ME] and names.fold(first[0]) == _USERS


def with_user(question: Question, user: str) -> Question:
    """A question that `says_me`, with this segment in the place of `me`."""
    name = question.name.replace(f"/{_ME}", f"/{user}", 1)
    return replace(question, name=name, resource=f"path:{name}", also=question.also and (question.also[0], name))


def meant_by(app: AppView, question: Question, identity: str | None) -> Question | None:
    """The question that this one stands for, if any. That one stands for no third."""
    if (action := action_meant(question)) != question.action:
        meant = replace(question, action=action)
        if meant.kind == "topic" and app.settings.presence_suffix:
            read_presence_suffix(meant)
        return meant
    if not says_me(app, question) or (user := _user_of(identity)) in (None, _ME):
        return None
    # An ID that is not one plain segment would lead to somebody else's path.
    return with_user(question, user) if "/" not in user and paths.normalise(f"/{user}") == f"/{user}" else None


def denied_readings(app: AppView, question: Question, identity: str | None) -> list[tuple[str, str]]:
    """Each action and name of which a deny refuses the question."""
    found = [(question.action, question.name), *([question.also] if question.also else ())]
    if question.kind == "path":
        others = [*_in_place_of_me(app, question.name, identity), *_with_me(app, question.name, identity)]
        return found + [(action, name) for name in others for action, _ in found]
    if meant := meant_by(app, question, identity):
        found += denied_readings(app, meant, identity)
    return found


def paths_taken_for(app: AppView, path: str, identity: str | None) -> list[str]:
    """A path, then those that it is to a server that takes some spelling of `me` in it for the caller."""
    return [path, *_in_place_of_me(app, path, identity)]


def _in_place_of_me(app: AppView, path: str, identity: str | None) -> list[str]:
    user = _user_of(identity)
    return _swapped(path, _ME, user) if user and app.settings.org is not None else []


def _with_me(app: AppView, path: str, identity: str | None) -> list[str]:
    user = _user_of(identity)
    return _swapped(path, spellings.loosely(user), _ME) if user and app.settings.org is not None else []


def _swapped(path: str, old: str, new: str) -> list[str]:
    below = (each[2:] for each in spellings.of_request(path) if each[:2] == [_USERS, old])
    return ["/".join(it.replace("/", paths.ENCODED_SLASH) for it in ("", _USERS, new, *rest)) for rest in below]


def _user_of(identity: str | None) -> str | None:
    return identity[5:] if identity and identity.startswith("user:") else None
