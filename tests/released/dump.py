"""A database as plain SQL that a person can read and psycopg can load."""

import psycopg
from psycopg.sql import Literal

# The database's own clock fills these, and old results and imports are dropped by it. They are always fresh.
_OF_TODAY = {"applied", "created", "started"}
_TABLES = "SELECT relname FROM pg_class WHERE relkind = 'r' AND relname LIKE 'grantlog%' ORDER BY oid"


def dump(url, schema):
    """`schema` is the SQL that made the tables."""
    parts = [schema]
    with psycopg.connect(url, options="-c TimeZone=UTC") as connection:
        for (table,) in connection.execute(_TABLES).fetchall():
            columns = connection.execute(f"SELECT * FROM {table} LIMIT 0").description
            kept = [column for column in columns if column.name not in _OF_TODAY]
            selected = ", ".join(c.name if c.type_display == "bytea" else f"{c.name}::text" for c in kept)
            order = "notification_id" if table == "grantlog_events" else f"{table}.{kept[0].name}"
            if rows := connection.execute(f"SELECT {selected} FROM {table} ORDER BY {order}").fetchall():
                values = ",\n".join(f"({', '.join(map(_literal, row))})" for row in rows)
                parts.append(f"INSERT INTO {table} ({', '.join(column.name for column in kept)}) VALUES\n{values};\n")
    return "\n".join(parts)


def _literal(value):
    if isinstance(value, bytes):
        is_text = value.isascii() and value.decode().isprintable() and b"\\" not in value
        if value.startswith(b'{"') and not is_text:
            return f"convert_to({_literal(value.decode())}, 'UTF8')"
        return _literal(value.decode()) if is_text else f"'\\x{value.hex()}'"
    return Literal(value).as_string().strip()


def load(url, path):
    with psycopg.connect(url, client_encoding="UTF8") as connection:
        connection.execute(path.read_text("utf-8"))
