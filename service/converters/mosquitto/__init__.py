"""Mosquitto's `acl_file` and dynamic-security JSON, as version 2.0 reads them."""

from service.converters.conversion import Conversion
from service.converters.mosquitto import acl_file, dynamic_security
from service.converters.source import Source


def convert(source: Source) -> Conversion:
    """Raises `BadSource`."""
    is_json = source.text.lstrip().startswith(("{", "[", "//", "/*"))
    return dynamic_security.convert(source) if is_json else acl_file.convert(source)
