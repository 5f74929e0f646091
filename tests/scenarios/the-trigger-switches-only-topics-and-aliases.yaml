steps:
  - do:
      - grant: {subject: user:ann, actions: [publish], resource: topic:news}
      - create_resource: {resource: topic:plans, owners: [user:ann]}
    allow: ["- unsubscribe topic:news", "- unsubscribe topic:#"]
    deny: [user:bob publish topic:news, "- unsubscribe doc:1"]
  - do:
      - set_trigger: {enabled: false}
    allow:
      - user:bob publish topic:news
      - "- subscribe topic:#"
      - "- presence topic:news"
      - "- set_alias alias:jack"
      - "- publish alias:jack"
    deny: [user:bob manage_acl topic:plans, user:bob publish doc:1, user:bob get path:/]
  - do:
      - set_trigger: {enabled: true}
    allow: [user:ann publish topic:news]
    deny: [user:bob publish topic:news, "- set_alias alias:jack"]
