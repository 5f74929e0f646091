steps:
  - do:
      - register_subject: {subject: user:ann}
      - issue_token: {as: login, subject: user:ann}
      - create_resource: {resource: topic:a, owners: [user:ann], tags: [hot]}
      - add_member: {group: group:ops, member: user:ann}
      - add_member: {group: group:ops, member: user:bob}
      - add_member: {group: role:boss, member: group:ops}
      - grant: {subject: user:ann, actions: [read], resource: doc}
      - grant: {subject: group:ops, actions: [read], resource: doc:ops}
      - grant: {subject: role:boss, actions: [read], resource: doc:boss}
      - grant: {subject: authenticated, actions: [read], resource: doc:members}
      - grant: {subject: user:cy, actions: [publish], resource: topic:a}
      - grant: {subject: user:di, actions: [publish], resource: topic, tags: [hot]}
      - put_entry: {resource: topic:a, action: subscribe, subject: user:cy}
    allow: [user:ann publish topic:a, user:ann read doc:1, "- read doc:members <login>", user:bob read doc:boss]
  - do:
      - delete_subject: {subject: user:ann}
      - register_subject: {subject: user:ann}
    allow: [user:bob read doc:ops, user:cy publish topic:a, user:cy subscribe topic:a, user:di publish topic:a]
    deny:
      - user:ann publish topic:a
      - user:ann manage_acl topic:a
      - user:ann read doc:1
      - user:ann read doc:ops
      - "- read doc:members <login>"
  - do:
      - delete_subject: {subject: group:ops}
      - add_member: {group: group:ops, member: user:cy}
      - grant: {subject: group:ops, actions: [read], resource: doc:new}
      - delete_resource: {resource: topic:a}
      - create_resource: {resource: topic:a}
    refuse:
      - {delete_resource: {resource: topic:b}, code: resource_not_found}
    allow: [user:cy read doc:new]
    deny:
      - user:bob read doc:new
      - user:cy read doc:ops
      - user:cy read doc:boss
      - user:cy publish topic:a
      - user:cy subscribe topic:a
      - user:di publish topic:a
