app: {presence_suffix: true}
steps:
  - do:
      - issue_token: {as: t}
      - grant: {subject: user:ann, actions: [subscribe], resource: topic:room/#}
      - grant: {subject: user:bob, actions: [subscribe], resource: topic}
      - grant: {subject: user:cy, actions: [subscribe, presence], resource: "topic:u/${user}/#"}
      - grant: {subject: user:di, actions: [presence], resource: topic}
      - grant: {subject: "token:<t.id>", actions: [subscribe], resource: topic:room/#}
    allow:
      - user:ann subscribe topic:room/1
      - user:ann subscribe topic:room/+/temp
      - user:ann subscribe topic:room/p/temp
      - user:ann unsubscribe topic:room/#
      - user:bob subscribe topic:+
      - user:bob subscribe topic:/+
      - user:cy subscribe topic:u/cy/#
      - user:cy subscribe topic:u/cy/+/#
    deny:
      - user:ann subscribe topic:room/p
      - user:ann subscribe topic:room/+
      - user:ann subscribe topic:room/#
      - user:ann subscribe topic:room/1/#
      - user:ann subscribe topic:$share/g/room/+
      - "- subscribe topic:,yam<t>_room/+"
      - user:bob subscribe topic:#
      - user:bob subscribe topic:+/+
      - user:bob subscribe topic
      - user:di subscribe topic:room/+
  # The presence may come from another rule, of any level and any of the caller's subjects.
  - do:
      - create_resource: {resource: topic:room}
      - put_entry: {resource: topic:room, action: presence, subject: group:hosts}
      - add_member: {group: group:hosts, member: user:ann}
      - grant: {subject: "token:<t.id>", actions: [presence], resource: topic:room, ttl: 60}
      - grant: {subject: user:bob, actions: [presence], resource: topic:room/+/#}
    allow:
      - user:ann subscribe topic:room/+
      - user:ann subscribe topic:$share/g/room/+
      - "- subscribe topic:,yam<t>_room/+"
      - user:bob subscribe topic:room/1/#
      - user:bob subscribe topic:room/+/+
      - user:bob subscribe topic:room/+/# <t>
    deny:
      - user:ann subscribe topic:room/#
      - user:ann subscribe topic:room/+/+
      # These two also match their parent, and so room/p.
      - user:bob subscribe topic:room/+/#
      - user:bob subscribe topic:room/p/#
  - wait: 60
    do:
      - grant: {subject: user:bob, actions: [subscribe, presence], resource: topic}
    allow: [user:bob subscribe topic:#, user:bob subscribe topic]
    deny: ["- subscribe topic:,yam<t>_room/+"]
  - do:
      - set_trigger: {enabled: false}
    allow: ["- subscribe topic:room/+", "- subscribe topic:room/p"]
