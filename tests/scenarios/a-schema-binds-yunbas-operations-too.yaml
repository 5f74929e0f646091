steps:
  - do:
      - set_schema:
          schema: |
            model
              schema 1.1
            type user
            type topic
              relations
                define muted: [user]
                define publish: [user] but not muted
      - grant: {subject: authenticated, actions: [publish], resource: topic:news}
      - put_entry: {resource: topic:news, action: muted, subject: user:eve}
    allow: [user:ann publish2 topic:news]
    deny: [user:eve publish topic:news, user:eve publish2 topic:news]
  - do:
      - set_schema:
          schema: |
            model
              schema 1.1
            type user
            type topic
              relations
                define muted: [user]
                define publish: [user] but not muted
                define publish2: [user]
      - grant: {subject: user:bob, actions: [publish2], resource: topic:news}
    allow: [user:bob publish2 topic:news]
    deny: [user:eve publish2 topic:news, user:ann publish2 topic:news]
  - do:
      - deny: {subject: user:bob, actions: [publish], resource: topic:news}
    deny: [user:bob publish2 topic:news]
