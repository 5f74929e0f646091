steps:
  - do:
      - grant: {subject: user:ann, actions: [subscribe], resource: topic}
      - grant: {subject: user:ann, actions: [publish], resource: topic:news}
      - grant: {subject: user:ann, actions: [presence], resource: topic:+}
    allow:
      - user:ann subscribe topic:news
      - user:ann subscribe topic:a/b
      - user:ann subscribe topic:#
      - user:ann subscribe topic
      - user:ann publish topic:news
      - user:ann presence topic:news
    deny: [user:ann publish topic:sport, user:ann subscribe alias:jack, user:bob subscribe topic:news]
  - do:
      - revoke: {subject: user:ann, resource: topic:news}
    allow: [user:ann subscribe topic:news]
    deny: [user:ann publish topic:news]
