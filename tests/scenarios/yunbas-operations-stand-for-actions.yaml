app: {presence_suffix: true}
steps:
  - do:
      - issue_token: {as: t}
      - grant: {subject: user:ann, actions: [publish, presence], resource: topic:room/#}
      - grant: {subject: "token:<t.id>", actions: [publish, set_alias], resource: alias:jack}
      - grant: {subject: user:old, actions: [publish2, publish_to_alias], resource: topic:room/1}
      - grant: {subject: user:cy, actions: [presence], resource: topic:lobby}
    allow:
      - user:ann publish2 topic:room/1
      - user:ann subscribe_presence topic:room/1
      - user:cy subscribe_presence topic:lobby/p
      - "- publish_to_alias alias:jack <t>"
      - "- publish2_to_alias topic:,yam<t>_,yta/jack"
      - "- publish2 topic:,yam<t>_,yta/jack"
      - "- setAlias alias:jack <t>"
      - "- unsubscribe_presence topic:anything"
      - user:old publish2 topic:room/1
      - user:old publish_to_alias topic:room/1
    deny:
      - user:bob publish2 topic:room/1
      - user:ann publish2 topic:room/1/p
      - user:ann publish2 topic:room/+
      - user:ann subscribe_presence topic:room/+
      - user:ann publish_to_alias topic:room/1
      - user:ann publish2_to_alias alias:jack
      - user:old publish topic:room/1
      - "- unsubscribe_presence doc:1"
  - do:
      - deny: {subject: anyone, actions: [publish, presence], resource: topic:room/1}
      - deny: {subject: anyone, actions: [publish2], resource: topic:room/2}
      - deny: {subject: anyone, actions: [presence], resource: topic, condition: 'resource.id == "topic:lobby"'}
      - deny: {subject: anyone, actions: [publish, set_alias], resource: alias}
    allow:
      - user:ann publish topic:room/2
      - user:ann publish2 topic:room/3
      - user:ann unsubscribe_presence topic:room/1
    deny:
      - user:ann publish2 topic:room/1
      - user:ann publish2 topic:room/2
      - user:old publish2 topic:room/1
      - user:ann subscribe_presence topic:room/1
      - user:ann subscribe_presence topic:room/1/p
      - user:cy subscribe_presence topic:lobby/p
      - "- publish_to_alias alias:jack <t>"
      - "- publish2_to_alias topic:,yam<t>_,yta/jack"
      - "- setAlias alias:jack <t>"
  - do:
      - set_trigger: {enabled: false}
      - suspend_subject: {subject: user:ann}
    allow: [user:bob publish2 topic:x, user:bob publish_to_alias alias:x, user:bob subscribe_presence topic:x]
    deny: [user:ann publish2 topic:x, user:bob publish_to_alias topic:x, user:bob publish2 doc:1]
