steps:
  - do:
      - grant:
          subject: user:ann
          actions: [GET]
          resource: path:/**
          condition: ipaddress(context.ip).in_cidr("10.0.0.0/8") && context.host == "wiki.example.com"
    refuse:
      - {grant: {subject: user:ann, actions: [GET], resource: path:/**, condition: "context.ip =="}, code: invalid}
    allow:
      - user:ann GET path:/home with ip=10.1.2.3 host=wiki.example.com
      - user:ann GET path:/home with ip=::ffff:10.1.2.3 host=wiki.example.com
    deny:
      - user:ann GET path:/home with ip=192.0.2.1 host=wiki.example.com
      - user:ann GET path:/home with ip=10.1.2.3 host=pay.example.com
      - user:ann GET path:/home with host=wiki.example.com
