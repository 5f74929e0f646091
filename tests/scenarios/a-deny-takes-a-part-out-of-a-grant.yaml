steps:
  - do:
      - grant: {subject: authenticated, actions: [subscribe, publish], resource: "topic:plant/#"}
      - create_resource: {resource: topic:plant/keys/main, owners: [user:ann]}
      - deny: {subject: authenticated, actions: ["*"], resource: "topic:plant/keys/#"}
    allow:
      - user:bob publish topic:plant/pump
      - user:bob subscribe topic:plant/pump/#
      - user:bob subscribe topic:plant/keystone
      - user:bob unsubscribe topic:plant/keys/main
    deny:
      - user:bob publish topic:plant/keys
      - user:bob subscribe topic:plant/keys/main
      # A filter that overlaps the deny at all.
      - user:bob subscribe topic:plant/#
      - user:bob subscribe topic:plant/+/temperature
      # An owner too.
      - user:ann publish topic:plant/keys/main
  - do:
      - remove_deny: {subject: authenticated, resource: "topic:plant/keys/#"}
    allow: ["user:bob subscribe topic:plant/#", user:ann manage_acl topic:plant/keys/main]
