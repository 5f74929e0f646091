steps:
  - do:
      - grant: {subject: anyone, actions: [subscribe], resource: "topic:u/${user}/#"}
      - grant: {subject: anyone, actions: [subscribe], resource: "topic:t/dev-${thing}"}
      - grant: {subject: anyone, actions: [get], resource: "path:/${user}-*/**"}
    refuse:
      - {grant: {subject: anyone, actions: [get], resource: "path:/${usr}/**"}, code: invalid}
    allow:
      - user:ann subscribe topic:u/ann/#
      - user:ann subscribe topic:u/ann
      - thing:7 subscribe topic:t/dev-7
      - user:ann get path:/ann-books
      - user:ann get path:/ann-books/1/pages
      - user:a*n get path:/a*n-books
    deny:
      - user:bob subscribe topic:u/ann/inbox
      - user:bob subscribe topic:u/${user}/#
      - user:bob subscribe topic:u/${user}/inbox
      - "- subscribe topic:u/${user}/inbox"
      - "- subscribe topic:u//inbox"
      - user:+ subscribe topic:u/+/inbox
      - user:+ subscribe topic:u/ann/inbox
      - user:# subscribe topic:u/#
      - user:ann/inbox subscribe topic:u/ann/inbox
      - thing:ann subscribe topic:u/ann/inbox
      - group:ann subscribe topic:u/ann/inbox
      - user:7 subscribe topic:t/dev-7
      - user:bob get path:/ann-books
      - user:* get path:/ann-books
      - user:a?n get path:/ann-books
      - user:ann/x get path:/ann/x-books
      - "- get path:/-books"
