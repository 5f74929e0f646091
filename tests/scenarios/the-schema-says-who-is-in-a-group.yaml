steps:
  - do:
      - grant: {subject: "group:ops", actions: [publish], resource: "topic:plant/#"}
      - grant: {subject: authenticated, actions: [subscribe], resource: topic}
      - deny: {subject: "group:ops", actions: [subscribe], resource: "topic:hr/#"}
      - add_member: {group: "group:ops", member: "user:ann"}
      - add_member: {group: "group:ops", member: "user:bob"}
      - set_schema:
          schema: |
            type user
            type group
              relations
                define lead: [user]
                define out: [user]
                define member: ([user, user with on_shift, group#member] or lead) but not out
            condition on_shift(hour: int) {
              hour < 18
            }
      - put_entry: {resource: "group:ops", action: lead, subject: "user:lea"}
      - put_entry: {resource: "group:ops", action: out, subject: "user:bob"}
      - put_entry: {resource: "group:ops", action: member, subject: "user:tim", condition: on_shift}
      - put_entry: {resource: "group:ops", action: member, subject: "group:night#member"}
      - put_entry: {resource: "group:night", action: member, subject: "group:ops#member"}
      - put_entry: {resource: "group:night", action: member, subject: "user:nia"}
    allow:
      - user:ann publish topic:plant/a
      - user:lea publish topic:plant/a
      - user:nia publish topic:plant/a
      - user:ann member group:night
      - user:tim publish topic:plant/a with hour=9
      - user:tim subscribe topic:hr/a with hour=20
      - user:zed subscribe topic:hr/a
    deny:
      - user:bob publish topic:plant/a
      - user:zed publish topic:plant/a
      - user:tim publish topic:plant/a with hour=20
      - user:tim publish topic:plant/a
      - user:lea subscribe topic:hr/a
      - user:tim subscribe topic:hr/a
