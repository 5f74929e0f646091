"""The native HTTP API: tables of routes, which `service.wiring` names, and what several of them share."""
