steps:
  - do:
      - grant: {subject: authenticated, actions: [publish], resource: "topic:#"}
      - deny: {subject: anyone, actions: [publish], resource: topic, condition: context.retain}
    allow: [thing:pump publish topic:level with retain=false]
    deny:
      - thing:pump publish topic:level with retain=true
      # A deny whose condition is an error applies.
      - thing:pump publish topic:level
      - thing:pump publish topic:level with retain=0
