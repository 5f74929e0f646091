"""Hashes that other programs made."""

from pathlib import Path

PASSWORD_FILE = Path(__file__).with_name("mosquitto.passwd")
PASSWORDS = {"ann": "correct horse", "bob": "battery staple", "zoë": "pässwörd"}


def _lines(file):
    return [line for line in file.read_text("utf-8").splitlines() if not line.startswith("#")]


MOSQUITTO = dict(line.split(":") for line in _lines(PASSWORD_FILE))
OTHERS = _lines(Path(__file__).with_name("hashes.txt"))
BCRYPT = next(each for each in OTHERS if each.startswith("$2y$"))
