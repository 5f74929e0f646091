steps:
  - do:
      - set_schema:
          schema: |
            type user
            type group
              relations
                define member: [user, group#member]
            type folder
              relations
                define parent: [folder]
                define owner: [user]
                define viewer: [user, user:*, group#member] or owner or viewer from parent
            type doc
              relations
                define parent: [folder]
                define editor: [user] or owner from parent
                define viewer: [user] or editor or viewer from parent
      - put_entry: {resource: "folder:plans", action: parent, subject: "folder:root"}
      - put_entry: {resource: "doc:q3", action: parent, subject: "folder:plans"}
      - put_entry: {resource: "folder:root", action: viewer, subject: "group:staff#member"}
      - put_entry: {resource: "folder:plans", action: owner, subject: "user:olga"}
      - put_entry: {resource: "doc:q3", action: editor, subject: "user:ed"}
      - put_entry: {resource: "group:staff", action: member, subject: "group:eng#member"}
      - add_member: {group: "group:eng", member: "user:ann"}
      - issue_token: {subject: "user:ann", as: t}
    refuse:
      - {put_entry: {resource: "doc:q3", action: parent, subject: "folder:plans"}, code: entry_exists}
      - {put_entry: {resource: "group:eng", action: member, subject: "user:ann"}, code: entry_exists}
      - {remove_entry: {resource: "doc:q3", action: parent, subject: "folder:root"}, code: entry_not_found}
      - {put_entry: {resource: "doc:q3", action: viewer, subject: "user:*"}, code: invalid}
      - {put_entry: {resource: "doc:q3", action: parent, subject: "user:ann"}, code: invalid}
    allow:
      - user:ann viewer doc:q3
      - "- viewer doc:q3 <t>"
      - user:ed viewer doc:q3
      - user:olga editor doc:q3
      - group:eng viewer doc:q3
      - "group:eng#member viewer doc:q3"
      - "folder:plans#owner viewer doc:q3"
      - folder:plans parent doc:q3
    deny: [user:ann editor doc:q3, user:ed viewer folder:plans, user:olga viewer folder:root, "user:* viewer doc:q3"]
  - do:
      - remove_entry: {resource: "folder:plans", action: parent, subject: "folder:root"}
      - put_entry: {resource: "folder:plans", action: parent, subject: "folder:public", ttl: 60}
      - put_entry: {resource: "folder:public", action: viewer, subject: "user:*"}
    allow: [user:bob viewer doc:q3, "user:* viewer doc:q3"]
    deny: [thing:lamp viewer doc:q3, "- viewer doc:q3"]
  - wait: 60
    allow: [user:olga viewer doc:q3]
    deny: [user:bob viewer doc:q3, user:ann viewer doc:q3]
  - do:
      - grant: {subject: "role:auditor", actions: [viewer], resource: folder}
      - add_member: {group: "role:auditor", member: "thing:scanner"}
    allow: [thing:scanner viewer doc:q3]
    deny: [thing:scanner viewer doc:loose, thing:scanner editor doc:q3]
  - do:
      - delete_resource: {resource: "folder:plans"}
      - put_entry: {resource: "folder:plans", action: owner, subject: "user:eve"}
    allow: [user:ed viewer doc:q3]
    deny: [user:olga viewer doc:q3, user:eve viewer doc:q3, thing:scanner viewer doc:q3]
