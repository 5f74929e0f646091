"""The roles that Usergrid gives every new app."""

from grantlog import names
from grantlog.aggregates.app import AppSettings
from grantlog.commands.subjects import RegisterSubject
from grantlog.domain.transaction import Transaction
from grantlog.easemob.commands import AddPermission
from grantlog.easemob.permissions import ADMIN_ROLE

_STOCK_ROLES = (
    (ADMIN_ROLE, "Administrator", ()),
    (names.DEFAULT_ROLE, "Default", ("get,put,post,delete:/**",)),
    (names.GUEST_ROLE, "Guest", ("post:/users", "post:/devices", "put:/devices/*")),
)


def add_stock_roles(tx: Transaction) -> None:
    """Only an app with an `org` can be reached through Easemob, and gets them."""
    settings = tx.facts(AppSettings).get(None)
    if settings is None or settings.org is None:
        return
    for role, title, permissions in _STOCK_ROLES:
        RegisterSubject(role, attributes={"title": title}).execute(tx)
        for permission in permissions:
            AddPermission(role, permission).execute(tx)
