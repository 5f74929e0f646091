steps:
  - do:
      - set_schema:
          schema: |
            type user
            type topic
              relations
                define publish: [user]
      - grant: {subject: "user:ann", actions: [publish], resource: "topic:clients/${client}"}
    allow: [user:ann publish topic:clients/c1 with client_id=c1]
    deny: [user:ann publish topic:clients/c1, user:ann publish topic:clients/c1 with client_id=c2]
