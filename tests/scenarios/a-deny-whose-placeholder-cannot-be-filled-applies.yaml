steps:
  - do:
      - grant: {subject: anyone, actions: [publish], resource: "topic:#"}
      - deny: {subject: anyone, actions: [publish], resource: "topic:votes/${user}"}
      - deny: {subject: anyone, actions: [publish], resource: "topic:inbox/${client}"}
    allow:
      - user:ann publish topic:votes/bob
      - user:ann publish topic:inbox/c2 with client_id=c1
      - thing:pump publish topic:news
    deny:
      - user:ann publish topic:votes/ann
      - thing:pump publish topic:votes/bob
      - "- publish topic:votes/bob"
      - user:ann publish topic:inbox/c2
      - user:ann publish topic:inbox/c2 with client_id=7
