# Grantlog's side, for `grantlog serve --config`: where to close the connections of clients that lose access.
# Create the key in EMQX's dashboard. See docs/integrations/emqx.md.
apps:
  demo:
    emqx:
      management:
        url: http://emqx:18083
        username: EMQX_API_KEY
        password: EMQX_API_SECRET
