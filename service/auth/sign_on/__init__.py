"""Single sign-on: people sign in at an OpenID provider, and act under their own names."""
