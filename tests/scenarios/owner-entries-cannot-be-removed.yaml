steps:
  - do:
      - create_resource: {resource: topic:plans, owners: [user:ann, group:leads]}
      - create_resource: {resource: topic:plans/q3, owners: [user:di]}
      - create_resource: {resource: doc:1, owners: [user:ann]}
      - add_member: {group: group:leads, member: user:cy}
      - put_entry: {resource: topic:plans, action: subscribe, subject: user:bob}
      - revoke: {subject: user:bob, resource: topic:plans}
      - revoke: {subject: user:ann, resource: topic:plans}
    refuse:
      - {create_resource: {resource: topic:plans, owners: [user:eve]}, code: resource_exists}
      - {put_entry: {resource: topic:plans, action: subscribe, subject: user:bob}, code: entry_exists}
      - {put_entry: {resource: topic:plans, action: publish, subject: user:ann}, code: entry_exists}
      - {put_entry: {resource: topic:other, action: publish, subject: user:ann}, code: resource_not_found}
      - {put_entry: {resource: topic:plans, action: manage_acl, subject: user:eve}, code: invalid}
      - {grant: {subject: user:eve, actions: [manage_acl], resource: topic}, code: invalid}
      - {remove_entry: {resource: topic:plans, action: publish, subject: user:ann}, code: entry_protected}
      - {remove_entry: {resource: topic:plans, action: manage_acl, subject: user:ann}, code: entry_protected}
      - {remove_entry: {resource: topic:plans, action: publish, subject: user:bob}, code: entry_not_found}
    allow:
      - user:ann publish topic:plans
      - user:ann subscribe topic:plans
      - user:ann manage_acl topic:plans
      - user:cy manage_acl topic:plans
      - user:bob subscribe topic:plans
      - user:ann manage_acl doc:1
    deny:
      - user:ann presence topic:plans
      - user:ann manage_acl topic:plans/q3
      - user:ann subscribe topic:plans/#
      - user:ann publish doc:1
      - user:bob publish topic:plans
      - user:bob manage_acl topic:plans
      - user:eve publish topic:plans
  - do:
      - remove_entry: {resource: topic:plans, action: subscribe, subject: user:bob}
    deny: [user:bob subscribe topic:plans]
