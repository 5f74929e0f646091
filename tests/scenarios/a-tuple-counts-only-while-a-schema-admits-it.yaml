steps:
  - do:
      - create_resource: {resource: "doc:old"}
      - put_entry: {resource: "doc:old", action: viewer, subject: "user:*"}
      - put_entry: {resource: "doc:old", action: viewer, subject: "group:g"}
      - add_member: {group: "group:g", member: "user:gus"}
      - set_schema:
          schema: |
            type user
              relations
                define friend: [user]
            type group
            type doc
              relations
                define viewer: [user, user:*, group, user#friend]
      - put_entry: {resource: "doc:new", action: viewer, subject: "user:ann"}
      - put_entry: {resource: "doc:new", action: viewer, subject: "group:g"}
      - put_entry: {resource: "doc:new", action: viewer, subject: "user:ann#friend"}
      - put_entry: {resource: "user:ann", action: friend, subject: "user:fay"}
    allow: [user:gus viewer doc:old, user:ann viewer doc:new, user:fay viewer doc:new]
    deny: [user:bob viewer doc:old, user:gus viewer doc:new, "user:ann#friend viewer doc:new"]
  - do:
      - set_schema: {schema: "type user\ntype bot\ntype doc\n  relations\n    define viewer: [bot]"}
    allow: [user:gus viewer doc:old]
    deny: [user:ann viewer doc:new, user:fay viewer doc:new]
  - do:
      - set_schema: {schema: null}
    allow: [user:gus viewer doc:old]
    deny: [user:ann viewer doc:new, user:gus viewer doc:new]
  - do:
      - set_schema: {schema: "type user\ntype doc\n  relations\n    define viewer: [user]", strict: true}
    refuse:
      - {grant: {subject: "user:ann", actions: [veiwer], resource: doc}, code: invalid}
      - {put_entry: {resource: "docs:new", action: viewer, subject: "user:bob"}, code: invalid}
    allow: [user:ann viewer doc:new]
