"""Who vouches for a cookie in Urbs, and what right it then gives."""

from functools import partial

from grantlog.domain.callers import Right
from grantlog.urbs.aggregates.viewer import Viewer
from projections.views.app_view import AppView
from service.auth.identity_server import IdentityServer
from service.config import Config
from service.dialects.urbs.section import UrbsSection


def identity_servers(config: Config) -> dict[str, IdentityServer]:
    return {
        app: IdentityServer(section.thrid.user_auth, section.thrid.authorization, partial(_right_of, section))
        for app, section in config.sections(UrbsSection).items()
        if section.thrid.user_auth is not None
    }


def _right_of(section: UrbsSection, app: AppView, subject: str) -> Right:
    if subject.removeprefix("user:") in section.super_admins:
        return Right.MANAGE
    return Right.AUDIT if app.facts(Viewer).get(subject) else Right.LOGIN
