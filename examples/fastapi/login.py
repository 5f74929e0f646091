"""Stands in for an identity provider: `python login.py USER [GROUP...]` prints a JWT that is good for a day."""

import sys
import time
from pathlib import Path

import jwt
import yaml

if len(sys.argv) < 2:
    sys.exit(__doc__)
user, *groups = sys.argv[1:]
[issuer] = yaml.safe_load(Path(__file__).with_name("grantlog.yaml").read_text())["apps"]["wiki"]["jwt"]
now = int(time.time())
claims = {"iss": issuer["issuer"], "aud": issuer["audience"], "sub": user, "groups": groups}
print(jwt.encode(claims | {"iat": now, "exp": now + 86_400}, issuer["secret"]))
