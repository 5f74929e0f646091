"""Those who sign JWTs: their settings, their keys, and the claims that these verify."""
