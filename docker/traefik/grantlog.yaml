# Traefik in front of the API at api:8000, guarded by the Grantlog app "demo". See docs/integrations/gateways.md.
# Replace GRANTLOG_CHECK_KEY. It needs Traefik 3.1.3 or later: before that, a client can have X-Grantlog-Subject
# removed by naming it in Connection.
http:
  routers:
    api:
      rule: PathPrefix(`/`)
      service: api
      # forwardAuth adds no header of its own, so the key is put on the request before it and taken off after.
      middlewares: [add-key, grantlog, remove-key]
  middlewares:
    add-key:
      headers:
        customRequestHeaders:
          X-Grantlog-Key: GRANTLOG_CHECK_KEY
    grantlog:
      forwardAuth:
        # With /context, Grantlog believes the X-Forwarded-Host and X-Forwarded-For that Traefik sets.
        address: http://grantlog:8080/v1/apps/demo/forward-auth/context
        # If true, a client could choose the method, the URI and the host that are judged.
        trustForwardHeader: false
        authRequestHeaders: [Authorization, X-Grantlog-Key]
        authResponseHeaders: [X-Grantlog-Subject]
        # Drops the client's X_Grantlog_Subject and the like, which WSGI, CGI and PHP take for the same header.
        authResponseHeadersRegex: (?i)^x.grantlog.subject$
    remove-key:
      headers:
        customRequestHeaders:
          X-Grantlog-Key: ""
          # The API must act on the method that was judged.
          X-HTTP-Method-Override: ""
          X-HTTP-Method: ""
          X-Method-Override: ""
  services:
    api:
      loadBalancer:
        servers:
          - url: http://api:8000
