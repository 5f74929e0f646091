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
  - do:
      - grant: {subject: "user:cy", actions: [muted], resource: "topic:room/${client}/loud"}
    allow: [user:cy publish topic:room/a/loud with client_id=b, user:cy publish topic:room/a/soft]
    deny:
      - user:cy publish topic:room/a/loud with client_id=a
      - user:cy publish topic:room/a/loud
      - user:cy publish topic:room/a/loud with qos=1
