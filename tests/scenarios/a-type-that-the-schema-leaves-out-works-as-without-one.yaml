steps:
  - do:
      - set_schema:
          schema: |
            type user
            type role
              relations
                define member: [user, role#member]
      - put_entry: {resource: "role:a", action: member, subject: "role:b#member"}
      - put_entry: {resource: "role:b", action: member, subject: "role:a#member"}
      - add_member: {group: "role:a", member: "user:ann"}
      - grant: {subject: "role:b", actions: [read], resource: "doc:1"}
    allow: [user:ann read doc:1, user:ann member role:a]
  - do:
      - set_schema:
          schema: |
            type user
            type group
              relations
                define lead: [user]
                define member: [user] or lead
    deny: [user:ann read doc:1, user:ann member role:a]
  - do:
      - set_schema:
          schema: |
            type user
            type group
              relations
                define member: [user]
      - grant: {subject: anyone, actions: [read], resource: "doc:2"}
      - grant: {subject: "group:g", actions: [read], resource: "doc:3"}
      - deny: {subject: "group:g", actions: [read], resource: "doc:2"}
    allow: ["group:g#member read doc:3"]
    deny: ["group:g#member read doc:2"]
