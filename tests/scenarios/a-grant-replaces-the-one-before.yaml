steps:
  - do:
      - grant: {subject: user:ann, actions: [read, write], resource: doc:1, ttl: 10}
      - grant: {subject: user:ann, actions: [read, share, print], resource: doc:1, ttl: 0}
    allow: [user:ann read doc:1, user:ann share doc:1]
    deny: [user:ann write doc:1]
  - wait: 1000
    do:
      - revoke: {subject: user:ann, resource: doc:1, actions: [share, write]}
    allow: [user:ann read doc:1, user:ann print doc:1]
    deny: [user:ann share doc:1]
  - do:
      - revoke: {subject: user:ann, resource: doc:1}
      - revoke: {subject: user:ann, resource: doc:1}
    deny: [user:ann read doc:1, user:ann print doc:1]
