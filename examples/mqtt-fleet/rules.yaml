name: fleet

groups:
  group:sensors: [thing:s1, thing:s2]
  role:operator: [user:ann]

grants:
  - {subject: group:sensors, actions: [publish], resource: "topic:fleet/${thing}/temp"}
  - {subject: group:sensors, actions: [subscribe], resource: "topic:fleet/${thing}/set"}
  - {subject: role:operator, actions: [subscribe], resource: "topic:fleet/+/temp"}
  - {subject: role:operator, actions: [publish], resource: "topic:fleet/+/set"}

tests:
  - name: a sensor speaks only for itself
    allow: [thing:s1 publish topic:fleet/s1/temp]
    deny: [thing:s1 publish topic:fleet/s2/temp, thing:s1 subscribe topic:fleet/+/set]
  - name: an operator watches and steers, but forges no reading
    allow: [user:ann subscribe topic:fleet/+/temp, user:ann publish topic:fleet/s1/set]
    deny: [user:ann publish topic:fleet/s1/temp]
