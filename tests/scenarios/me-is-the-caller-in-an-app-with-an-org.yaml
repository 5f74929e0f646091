app: {org: acme}
steps:
  - do:
      - remove_permission: {subject: role:default, permission: "get,put,post,delete:/**"}
      - add_permission: {subject: role:default, permission: "get:/users/me/**"}
      - grant: {subject: anyone, actions: [put], resource: path:/users/ann/**}
      - grant: {subject: user:old, actions: [post], resource: path:/users/me/feed}
      - grant: {subject: anyone, actions: [patch], resource: path:/users/*/doc, condition: '"open" in resource.tags'}
      - create_resource: {resource: path:/users/ann/doc, tags: [open]}
      - put_entry: {resource: path:/users/ann/doc, action: delete, subject: authenticated}
      - issue_token: {as: t, subject: user:ann}
    allow:
      - user:ann get path:/users/me
      - user:ann get path:/Users/%6De/feed?x=1
      - "- put path:/users/me/feed <t>"
      - user:ann delete path:/users/me/doc
      - user:ann patch path:/users/me/doc
      - user:old post path:/users/me/feed
    deny:
      - user:bob put path:/users/me/feed
      - user:bob delete path:/users/me/doc
      - user:bob patch path:/users/me/doc
      - thing:ann put path:/users/me/feed
      - "- put path:/users/me/feed"
      - user:ann/x put path:/users/me/feed
      - user:%61nn put path:/users/me/feed
      - user:me put path:/users/me/feed
      - user:ann put path:/users/mead
      - user:ann put path:/x/users/me
      - user:ann get path:/users/me/../bob
      - user:old post path:/users/old/feed
  - do:
      - grant: {subject: authenticated, actions: [get], resource: path:/**}
      - deny: {subject: anyone, actions: [get], resource: path:/users/ann/keys}
      - deny: {subject: anyone, actions: [get], resource: "path:/users/${user}/bills/**"}
      - deny: {subject: anyone, actions: [get], resource: path:/users/me/notes}
      - deny: {subject: anyone, actions: [delete], resource: path, tags: [open]}
      - deny: {subject: anyone, actions: [put], resource: path, condition: 'resource.id == "path:/users/ann/x"'}
    allow:
      - user:bob get path:/users/me/keys
      - user:bob get path:/users/ann/notes
      - user:ann put path:/users/me/y
    deny:
      - user:ann get path:/users/me/keys
      - user:ann get path:/USERS/Me./keys/
      - user:ann get path:/users/%256de/keys
      - user:ann get path:/users/me/bills/1
      - user:a/b get path:/users/me/bills/1
      - user:ann get path:/users/me/notes
      - user:ann get path:/users/ann/notes
      - user:ann delete path:/users/me/doc
      - user:ann put path:/users/me/x
