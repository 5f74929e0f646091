steps:
  - do:
      - add_owner: {subject: thing:lamp, owner: user:ann}
      - create_topic: {scope: thing:lamp, name: state, creator: thing:lamp}
      - create_topic: {scope: thing:lamp, name: notes, creator: user:ann}
      - create_topic: {scope: thing:fan, name: state}
      - create_resource: {resource: topic:things/lamp/topics/service, owners: [user:ops]}
      - put_entry: {resource: topic:things/lamp/topics/state, action: subscribe, subject: user:bob}
      - add_member: {group: group:home, member: user:cy}
    refuse:
      - {add_owner: {subject: thing:lamp, owner: user:ann}, code: owner_exists}
      - {remove_owner: {subject: thing:lamp, owner: user:bob}, code: owner_not_found}
      - {add_owner: {subject: user:bob, owner: user:ann}, code: invalid}
      - {add_owner: {subject: thing:lamp, owner: anyone}, code: invalid}
      - {add_owner: {subject: group:home, owner: group:other}, code: invalid}
      - {create_topic: {scope: thing:lamp, name: state}, code: resource_exists}
      - {create_topic: {scope: thing:lamp/topics/x, name: state}, code: invalid}
      - {create_topic: {scope: thing:+, name: state}, code: invalid}
      - {create_topic: {name: things/lamp/topics/x}, code: invalid}
    allow:
      - user:ann manage_acl topic:things/lamp/topics/state
      - thing:lamp manage_acl topic:things/lamp/topics/notes
    deny: [user:bob publish topic:things/lamp/topics/state]
  - do:
      - add_owner: {subject: thing:lamp, owner: user:bob}
      - add_owner: {subject: thing:lamp, owner: group:home}
      - remove_owner: {subject: thing:lamp, owner: user:ann}
    refuse:
      - remove_entry: {resource: topic:things/lamp/topics/state, action: subscribe, subject: user:bob}
        code: entry_protected
    allow:
      - user:bob publish topic:things/lamp/topics/state
      - user:bob manage_acl topic:things/lamp/topics/notes
      - user:cy manage_acl topic:things/lamp/topics/state
      - user:ann manage_acl topic:things/lamp/topics/notes
    deny:
      - user:ann subscribe topic:things/lamp/topics/state
      - user:ann publish topic:things/lamp/topics/state
      - user:ann manage_acl topic:things/lamp/topics/state
      - user:bob subscribe topic:things/fan/topics/state
      - user:bob subscribe topic:things/lamp/topics/service
  - do:
      - delete_subject: {subject: user:ann}
      - add_owner: {subject: thing:lamp, owner: user:ann}
    allow: [user:ann publish topic:things/lamp/topics/notes]
  - do:
      - remove_owner: {subject: thing:lamp, owner: user:ann}
      - remove_owner: {subject: thing:lamp, owner: group:home}
    allow: [user:bob publish topic:things/lamp/topics/notes]
    deny:
      - user:ann publish topic:things/lamp/topics/notes
      - user:cy subscribe topic:things/lamp/topics/state
