steps:
  - do:
      - add_member: {group: group:night, member: user:ann}
      - add_member: {group: group:ops, member: group:night}
      - add_member: {group: role:editor, member: group:ops}
      - add_member: {group: group:ops, member: user:bob}
      - add_member: {group: group:ops, member: user:bob}
      - grant: {subject: role:editor, actions: [write], resource: doc:1}
      - grant: {subject: group:night, actions: [open], resource: door:back}
    refuse:
      - {add_member: {group: group:night, member: role:editor}, code: membership_cycle}
      - {add_member: {group: group:ops, member: group:ops}, code: membership_cycle}
      - {add_member: {group: user:ann, member: user:bob}, code: invalid}
      - {remove_member: {group: group:ops, member: user:ann}, code: member_not_found}
    allow: [user:ann write doc:1, user:bob write doc:1, group:night write doc:1, user:ann open door:back]
    deny: [user:cy write doc:1, user:bob open door:back, group:editor write doc:1]
  - do:
      - remove_member: {group: group:ops, member: group:night}
    allow: [user:bob write doc:1, user:ann open door:back]
    deny: [user:ann write doc:1]
  - do:
      - remove_member: {group: group:ops, member: user:bob}
    deny: [user:bob write doc:1]
