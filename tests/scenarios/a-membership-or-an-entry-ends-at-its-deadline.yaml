steps:
  - do:
      - grant: {subject: group:crew, actions: [read], resource: doc:plan}
      - grant: {subject: user:ann, actions: [read], resource: doc:pay}
      - deny: {subject: group:crew, actions: [read], resource: doc:pay}
      - add_member: {group: group:crew, member: user:ann, expires_at: <in 60>}
      - create_resource: {resource: doc:map}
      - put_entry: {resource: doc:map, action: read, subject: user:ann, ttl: 60}
  - wait: 59
    allow: [user:ann read doc:plan, user:ann read doc:map]
    deny: [user:ann read doc:pay]
  - wait: 1
    allow: [user:ann read doc:pay]
    deny: [user:ann read doc:plan, user:ann read doc:map]
