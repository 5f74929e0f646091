steps:
  - do:
      - set_schema:
          schema: |
            type user
            type topic
              relations
                define muted: [user]
                define publish: [user] but not muted
                define subscribe: [user] but not muted
      - grant: {subject: authenticated, actions: [publish, subscribe], resource: "topic:room/#"}
      - put_entry: {resource: "topic:room/a", action: muted, subject: "user:ann"}
    allow: [user:ann publish topic:room/b, user:bob publish2 topic:room/a, user:ann subscribe topic:room/b]
    deny:
      - user:ann publish topic:room/a
      - user:ann publish2 topic:room/a
      - user:ann subscribe topic:room/+
      - user:ann subscribe topic:$share/g/room/a
