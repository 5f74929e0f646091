app: {presence_suffix: true}
steps:
  - do:
      - grant: {subject: user:ann, actions: [presence], resource: topic:room}
      - grant: {subject: user:bob, actions: [subscribe, publish], resource: topic}
    allow: [user:ann subscribe topic:room/p, user:ann presence topic:room, user:bob subscribe topic:room/px]
    deny:
      - user:ann subscribe topic:room
      - user:ann subscribe topic:+/p
      - user:bob subscribe topic:room/p
      - user:bob publish topic:room/p
