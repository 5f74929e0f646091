# Grantlog's side, for `grantlog serve --config`: where to close the connections of clients that lose access.
apps:
  demo:
    rabbitmq:
      management:
        url: http://rabbitmq:15672
        username: grantlog
        password: RABBITMQ_MANAGEMENT_PASSWORD
      # For topics with a dot in a level. Read docs/integrations/rabbitmq.md first.
      # dotted_levels: ["owntracks/**@example.org"]
      # sparkplug: true
