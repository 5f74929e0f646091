"""Request targets that some server reads as `/admin/keys`."""

SPELLINGS_OF_ADMIN_KEYS = r"""
/admin/keys /admin/keys/ /admin/keys?a=b /admin/keys? /admin/keys#a
/ADMIN/Keys /adm%C4%B1n/keys /adm%C4%B0n/keys /admin/%E2%84%AAeys /admin/key%C5%BF /%EF%BD%81dmin/keys
/%61dmin/keys /%41dmin/keys /%2561dmin/keys /%252561dmin/keys /%u0061dmin/keys /%25u0061dmin/keys /%c1%a1dmin/keys
/admin%2fkeys /admin%252fkeys /admin%25252fkeys /admin%EF%BC%8Fkeys /admin/keys%2f
/admin\keys /admin%5ckeys /admin%25255ckeys /admin%EF%BC%BCkeys
//admin/keys /admin//keys /admin/keys// /admin/%20/keys /admin/.../keys
/admin;a/keys /admin/keys;a=b /admin/keys%3ba /admin/keys%25253ba /admin/keys%EF%BC%9Ba
/admin/./keys /a/../admin/keys /a/%2e%2e/admin/keys /a/..;/admin/keys /a/..%20/admin/keys /a/%25252e%25252e/admin/keys
/a/%EF%BC%8E%EF%BC%8E/admin/keys /a/%E2%80%A5/admin/keys
/admin/keys. /admin./keys /admin/keys%20 /admin/%20keys /admin/keys%C2%A0 /admin/keys%09 /admin/keys%2509
/admin/keys%00 /admin/keys%2500 /admin/keys%252500 /admin/keys%3fa /admin/keys%23a /admin/keys%253fa /admin/keys/%3fa/b
""".split()  # noqa: SIM905
