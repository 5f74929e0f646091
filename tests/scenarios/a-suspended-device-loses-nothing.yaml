steps:
  - do:
      - issue_token: {as: login, subject: thing:pump}
      - add_member: {group: group:pumps, member: thing:pump}
      - grant: {subject: group:pumps, actions: [publish], resource: topic:level}
      - grant: {subject: anyone, actions: [subscribe], resource: topic:news}
      - suspend_subject: {subject: thing:pump}
    allow: [thing:valve subscribe topic:news, thing:pump unsubscribe topic:news]
    deny: [thing:pump publish topic:level, thing:pump subscribe topic:news, "- publish topic:level <login>"]
  - do:
      - set_trigger: {enabled: false}
    allow: [thing:valve publish topic:level]
    deny: [thing:pump publish topic:level]
  - do:
      - set_trigger: {enabled: true}
      - resume_subject: {subject: thing:pump}
    allow: [thing:pump publish topic:level, "- publish topic:level <login>"]
