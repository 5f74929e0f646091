steps:
  - do:
      - set_schema:
          schema: |
            type user
            type folder
              relations
                define viewer: [user]
            type doc
              relations
                define parent: [folder]
                define banned: [user]
                define editor: [user]
                define viewer: ([user] or editor or viewer from parent) but not banned
      - put_entry: {resource: "doc:a", action: parent, subject: "folder:f"}
      - put_entry: {resource: "folder:f", action: viewer, subject: "user:ann"}
      - put_entry: {resource: "folder:f", action: viewer, subject: "user:bob"}
      - put_entry: {resource: "doc:a", action: viewer, subject: "user:bob"}
      - put_entry: {resource: "doc:a", action: editor, subject: "user:cy"}
      - put_entry: {resource: "doc:a", action: viewer, subject: "user:dee"}
      - put_entry: {resource: "doc:a", action: banned, subject: "user:dee"}
    allow: [user:ann viewer doc:a, user:cy viewer doc:a]
    deny: [user:dee viewer doc:a]
  - do:
      - deny: {subject: anyone, actions: [viewer], resource: "folder:f"}
      - deny: {subject: "user:cy", actions: [editor], resource: doc}
      - deny: {subject: anyone, actions: [banned], resource: doc}
    allow: [user:bob viewer doc:a]
    deny: [user:ann viewer doc:a, user:cy viewer doc:a, user:dee viewer doc:a]
  - do:
      - suspend_subject: {subject: "user:bob"}
    deny: [user:bob viewer doc:a]
