steps:
  - do:
      - grant: {subject: user:ann, actions: [read, write], resource: doc:1, ttl: 60}
      - grant: {subject: user:bob, actions: [read], resource: doc, ttl: 60}
      - grant: {subject: user:cy, actions: [get], resource: path:/**, ttl: 60}
      - grant: {subject: user:di, actions: [read], resource: doc:1}
      - grant: {subject: user:di, actions: [read], resource: doc:1, ttl: 60}
      - grant: {subject: user:ed, actions: [read], resource: doc:1, ttl: 60}
  - wait: 59.9
    do:
      - revoke: {subject: user:ann, resource: doc:1, actions: [write]}
      - grant: {subject: user:ed, actions: [read], resource: doc:1, ttl: 60}
    allow: [user:ann read doc:1, user:bob read doc:1, user:cy get path:/a, user:di read doc:1]
  - wait: 0.099
    allow: [user:ed read doc:1]
    deny: [user:ann read doc:1, user:bob read doc:1, user:cy get path:/a, user:di read doc:1]
