steps:
  - do:
      - grant: {subject: authenticated, actions: [subscribe], resource: "topic:rooms/#", condition: context.exact}
    allow: [user:ann subscribe topic:rooms/7 with exact=true]
    deny:
      - user:ann subscribe topic:rooms/+ with exact=false
      # A grant whose condition is an error does not apply.
      - user:ann subscribe topic:rooms/7
