steps:
  - do:
      - grant: {subject: user:ann, actions: [read], resource: doc, starts_at: <in 60>}
      # A ttl counts from the start.
      - deny: {subject: user:ann, actions: [read], resource: doc:pay, starts_at: <in 120>, ttl: 60}
  - wait: 59
    deny: [user:ann read doc:pay]
  - wait: 1
    allow: [user:ann read doc:pay]
  - wait: 60
    allow: [user:ann read doc:plan]
    deny: [user:ann read doc:pay]
  - wait: 60
    allow: [user:ann read doc:pay]
