"""Giving a user a login name, an e-mail address or a phone number.

Grantlog sends no mail or SMS. So an address counts as verified once the admin has set it, and until then it is only a
field of the profile: nobody is found by it or logs in with it.
"""

import re

from grantlog import names
from grantlog.aggregates.subject import RESERVED
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.kii.address import Address, Field, KiiAddress
from service.dialects.kii import directory, profiles
from service.dialects.kii.call import KiiCall
from service.dialects.kii.profiles import Profile

CONTACTS: dict[Field, tuple[re.Pattern[str], str]] = {
    "emailAddress": (re.compile(r"[^\s@/]{1,64}@[^\s@/]{1,255}"), "an e-mail address"),
    "phoneNumber": (re.compile(r"\+?[0-9]{7,20}"), "7 to 20 digits, after an optional '+'"),
}


def named(login_name: str) -> str:
    """The user whose ID this login name would be."""
    subject = directory.new_subject("user", login_name, "loginName")
    if names.fold(subject) in RESERVED:
        raise Invalid("loginName", "this name is reserved")
    return subject


def verified(call: KiiCall, user: str) -> dict[str, str]:
    return {each.field: each.value for each in call.app.facts(Address).find("subject", user)}


def rename(call: KiiCall, tx: Transaction, user: str, login_name: str) -> None:
    """Its ID stays, and with it every rule."""
    addresses = tx.facts(Address)
    if login_name == (directory.other_login_name(call.app, user) or directory.id_of(user)):
        return
    wanted = named(login_name)
    own = directory.id_of(user), directory.other_login_name(call.app, user) or ""
    if names.fold(login_name) not in map(names.fold, own):
        directory.require_free(call, wanted, login_name_of=user)
    with tx.change(KiiAddress, (user, "loginName")) as address:
        address.set(login_name, addresses)


def set_contacts(call: KiiCall, tx: Transaction, user: str, sent: Profile) -> Profile:
    """Deal with the addresses among a user's fields, and return what its profile is to have for them.

    The admin's are verified, unless it says that they are not. Any other change ends the verified one.
    """
    claimed: Profile = {}
    for field, (pattern, form) in CONTACTS.items():
        if (value := sent.get(field)) is None:
            continue
        profiles.require_kept(call, field)
        if not isinstance(value, str) or not pattern.fullmatch(names.text(value, field)):
            raise Invalid(field, f"must be {form}")
        with tx.change(KiiAddress, (user, field)) as address:
            if call.is_admin and sent.get(f"{field}Verified") in (None, True):
                address.set(value, tx.facts(Address))
            elif call.is_admin or (address.state is not None and address.state.value != value):
                address.end(None)
        claimed[field] = value if address.state is None else None
    return claimed
