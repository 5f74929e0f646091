steps:
  - do:
      - grant: {subject: user:ann, actions: [subscribe, publish], resource: topic:site/+/temp}
      - grant: {subject: user:bob, actions: [subscribe, publish], resource: topic:site/#}
      - grant: {subject: user:cy, actions: [subscribe], resource: topic:site}
      - grant: {subject: user:cy, actions: [subscribe], resource: topic:site/+/#}
    allow:
      - user:ann publish topic:site/7/temp
      - user:ann subscribe topic:site//temp
      - user:ann subscribe topic:site/+/temp
      - user:ann subscribe topic:$share/workers/site/+/temp
      - user:bob subscribe topic:site
      - user:bob subscribe topic:site/#
      - user:bob subscribe topic:site/+/+/#
      - user:cy subscribe topic:site/7/#
    deny:
      - user:ann subscribe topic:site/7
      - user:ann subscribe topic:site/7/8/temp
      - user:ann subscribe topic:site/7/temp/
      - user:ann subscribe topic:site/7/temp/#
      - user:ann subscribe topic:site/+/+
      - user:ann subscribe topic:site/#
      - user:ann subscribe topic:+/7/temp
      - user:ann subscribe topic:$share/workers/site/#
      - user:ann publish topic:site/+/temp
      - user:ann publish topic:$share/workers/site/7/temp
      - user:bob subscribe topic:#
      - user:bob subscribe topic:sites
      - user:bob subscribe topic:/site
      - user:cy subscribe topic:site/#
