steps:
  - do:
      - add_owner: {subject: thing:lamp, owner: user:bob}
      - add_owner: {subject: group:ops, owner: user:bob}
      - create_topic: {scope: user:ann, name: todo}
      - create_topic: {scope: user:anna, name: todo}
      - create_topic: {scope: thing:lamp, name: state}
      - create_topic: {scope: group:ops, name: chat, creator: user:cy}
      - put_entry: {resource: topic:users/ann/topics/todo, action: subscribe, subject: anyone}
      - grant: {subject: user:di, actions: [publish], resource: topic:users/ann/topics/todo}
    allow:
      - "- subscribe topic:users/ann/topics/todo"
      - user:di publish topic:users/ann/topics/todo
      - user:bob publish topic:things/lamp/topics/state
      - user:bob publish topic:groups/ops/topics/chat
  - do:
      - delete_subject: {subject: user:ann}
      - delete_subject: {subject: thing:lamp}
      - delete_subject: {subject: group:ops}
      - create_topic: {scope: user:ann, name: todo}
      - create_topic: {scope: thing:lamp, name: state}
      - create_topic: {scope: group:ops, name: chat}
      - add_owner: {subject: group:ops, owner: user:cy}
      - remove_owner: {subject: group:ops, owner: user:cy}
    allow: [user:anna publish topic:users/anna/topics/todo, thing:lamp publish topic:things/lamp/topics/state]
    deny:
      - "- subscribe topic:users/ann/topics/todo"
      - user:di publish topic:users/ann/topics/todo
      - user:bob publish topic:things/lamp/topics/state
      - user:bob publish topic:groups/ops/topics/chat
      - user:cy publish topic:groups/ops/topics/chat
