# Traefik's static configuration. The routes are in grantlog.yaml.
entryPoints:
  web:
    address: ":80"
providers:
  file:
    filename: /etc/traefik/grantlog.yaml
